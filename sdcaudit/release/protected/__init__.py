"""Protection applied to a study: to all of its tables, to its weighting, and to the keys that count."""
