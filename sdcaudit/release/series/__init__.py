"""A release in a series: what it takes from the earlier ones, and what it keeps for later ones."""
