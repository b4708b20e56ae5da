* NOTE: a do-file in the manner of IPUMS's.
clear
quietly infix            ///
  int     year    1-4    ///
  str     area    5-7    ///
  byte    sex     8      ///
  double  weight  10-17  ///
  long    income  18-23  ///
  using `"flat.dat"'

replace weight = weight / 100
format weight %8.2f
label var sex    `"Respondent's sex"'
label var weight `"Final "person" weight"'
label define sex_lbl 1 `"Male"'
label define sex_lbl 2 `"Female"' 9 `"Not stated"', add
label values sex sex_lbl
replace sex = .n if inlist(sex, 9)
mvdecode inc*, mv(999998/999999)
