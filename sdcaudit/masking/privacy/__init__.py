"""Blind replicates under a privacy budget. Start at mechanism.py, which alone reads who is in which PSU."""
