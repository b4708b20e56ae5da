"""The parts of reading and writing delimited text. Workbooks and fixed-width files share some."""
