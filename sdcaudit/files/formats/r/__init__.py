"""R's rds and rda files. They are only parsed: none of R's code in them is run."""
