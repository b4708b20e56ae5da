clear
quietly infix str rectype 1-1 long serial 2-4 double hweight 5-9 using `"mixed.dat"'
gen  _line_num = _n
drop if rectype != `"H"'
sort _line_num
save __temp_H.dta

clear
quietly infix str rectype 1-1 long serial 2-4 byte age 5-6 str name 7-10 using `"mixed.dat"'
gen  _line_num = _n
drop if rectype != `"P"'
sort _line_num
save __temp_P.dta

clear
use __temp_H.dta
append using __temp_P.dta
sort _line_num
drop _line_num
erase __temp_H.dta
replace hweight = hweight / 10
