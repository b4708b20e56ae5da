"""Changes to identifying values that lower the risk."""
