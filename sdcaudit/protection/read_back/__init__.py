"""The former name of the package prediction."""
