"""What a masking needs from a study, and how every weight and table gets its replicates."""
