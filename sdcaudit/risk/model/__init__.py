"""Models of the population behind the sample's key table."""
