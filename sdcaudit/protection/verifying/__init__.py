"""Whether a released table holds what the rules promised, judged from its values and its labels."""
