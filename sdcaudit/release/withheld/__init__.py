"""The columns that stay out of a release: the design, its copies, and earlier replicate weights."""
