"""Kernels that sort records into clusters by their ratios."""
