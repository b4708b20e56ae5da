/* A do-file in the manner of the NBER's: it names its dictionary in a macro. */
set more off
capture log close
local dct_name "/homes/data/flat.dct"
quietly infile using "`dct_name'", using("`dat_name'") clear

*Everything below is labels; don't edit it
#delimit ;
;
label define sexlbl
    1  "Male"
    2  "Female"
    9  "Not stated";
* a comment that lasts
  until its semicolon;
#delimit cr
mvdecode sex, mv(9=.a)
replace income = . if (income >= 999998)
saveold `dta_name' , replace
