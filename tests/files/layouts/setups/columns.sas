*****************************************************
 A program in the manner of the NHIS's. Don't run it
*****************************************************;
LIBNAME LIBRARY "C:\SURVEY";
FILENAME ASCIIDAT 'C:\SURVEY\FLAT.DAT';
PROC FORMAT LIBRARY=LIBRARY;
   VALUE $GROUPC ' '< - HIGH = "All Values";
   VALUE SEX001X (default=12) 1 = "Male" 02 = 'Female' 9 = "Not " "stated" . = "Blank";
   VALUE EMPTY;
DATA SURVEY.FLAT;
   INFILE ASCIIDAT PAD LRECL=23;
   LENGTH year 4 area $ 3;
   INPUT /* ids */ year 1 - 4  area 5 - 7
      sex 8  weight 10 - 17 .2  income 18-23;
   IF sex = 9 THEN sex = .;
   IF (income IN (999998, 999999)) THEN income = .M;
   LABEL sex = 'Respondent''s sex' weight = "Final ""person"" weight";
   FORMAT sex SEX001X. area $GROUPC. weight 8.2;
RUN;
PROC FREQ DATA=SURVEY.FLAT; TABLES sex/LIST MISSING; TITLE1 'Counts'; WEIGHT weight;
RUN;
