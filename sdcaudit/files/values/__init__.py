"""Converting stored columns: for analysis, to Arrow, to times and to text. Checking that no value changed."""
