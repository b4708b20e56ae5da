"""A column as it is stored, and what its values mean: for analysis, as times, as text, and beside another."""
