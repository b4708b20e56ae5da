file type mixed
  /file = "mixed.dat"
  /record = 1-1 (a)
.
record type "H".
data list / rectype 1-1 (a) serial 2-4 hweight 5-9 (1).
record type "P".
data list / rectype 1-1 (a) serial 2-4 age 5-6 name 7-10 (a).
end file type.
