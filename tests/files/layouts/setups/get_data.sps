GET DATA /TYPE=TXT /FILE='flat.dat' /ARRANGEMENT=FIXED /FIRSTCASE=1 /FIXCASE=1
  /VARIABLES=
  /1 year 0-3 F4.0 area 4-6 A3 sex 7-7 F1.0
  weight 9-16 F8.0 income 17-22 F6.0.
COMPUTE weight = weight / 100.
VARIABLE LABELS sex "Respondent's sex" /weight 'Final "person" weight'.
VALUE LABELS sex 1 'Male' 2 'Female' 9 'Not stated'.
MISSING VALUES sex (9) income (999998, 999999).
