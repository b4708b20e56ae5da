data list file='flat.dat' fixed records=1
  /1 year area sex weight (F4, A3, F1.0, 1X, F8.2) income (T18, F6).
var labels sex "Respondent's sex" weight 'Final "person" weight'.
value labels /sex 1 'Male' 2 'Female' 9 'Not stated'.
recode income (999998, 999999 = sysmis).
if (sex = 9) sex = $sysmis.
