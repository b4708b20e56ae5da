"""Measures of risk that need no model of the key table."""
