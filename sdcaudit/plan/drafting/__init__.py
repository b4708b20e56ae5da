"""The first draft of a plan."""
