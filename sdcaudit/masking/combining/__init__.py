"""Combining strata into pseudo-strata."""
