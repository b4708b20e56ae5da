"""What the files of Stata, SPSS and SAS share."""
