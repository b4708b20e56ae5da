"""Blind replicates: the design covariance of the released variables, noise, and no clusters. Start at method.py."""
