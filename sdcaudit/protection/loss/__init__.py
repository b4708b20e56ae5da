"""What protection costs: in tables, to a model, in entropy and in estimates."""
