"""Fixed-width text, read through a layout."""
