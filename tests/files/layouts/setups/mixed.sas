data mixed;
infile ASCIIDAT pad missover lrecl=10;
input rectype $ 1-1 @ ;
if rectype = "H" then do;
  input rectype $ 1-1 serial 2-4 hweight 5-9 .1;
  output;
end;
else if rectype = "P" then input serial 3. age 2. name $4.;
run;
