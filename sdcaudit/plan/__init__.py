"""Plans: every setting of a run, their versions, and the first draft."""
