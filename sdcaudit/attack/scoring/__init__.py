"""Groupings set against the truth and against chance."""
