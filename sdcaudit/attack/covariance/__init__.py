"""Solving the covariance that blind replicates publish, for the PSU of each record."""
