data homes people;
infile 'mixed.dat';
input @1 rectype $1. serial 3. @;
select (rectype);
  when ('H') do; input hweight 5.1; output homes; end;
  when ('P') do; input age 5-6 name $ 7-10; output people; end;
  otherwise;
end;
run;
