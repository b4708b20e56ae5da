*--------------------------------------------*
*  A setup file in the manner of ICPSR's. Don't
   mind this line
*--------------------------------------------.

FILE HANDLE DATA / NAME="flat.dat".
DATA LIST FILE=DATA /
     year 1-4     area 5-7 (A)    sex 8
   weight 10-17 (2)             income 18-23
   .

VARIABLE LABELS
   sex 'Respondent''s' + ' sex' /
   weight 'Final "person" weight' /
   .
VALUE LABELS sex 1 'Male' 2 'Female' /
   .
ADD VAL LAB sex 9 "Not stated".
MISSING VALUES sex (9) / income (999998 THRU HI).
EXECUTE.
*SAVE OUTFILE="spss-filename.sav".
