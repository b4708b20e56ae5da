"""Swapping units between PSUs."""
