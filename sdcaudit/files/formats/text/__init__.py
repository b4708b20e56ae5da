"""What text files and workbooks share: encodings, grids of cells, and their types."""
