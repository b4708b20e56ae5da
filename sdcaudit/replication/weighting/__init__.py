"""Weighting, redone in every replicate."""
