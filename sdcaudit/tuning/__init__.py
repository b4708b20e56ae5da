"""The candidates for a masking, their frontier, and the choice."""
