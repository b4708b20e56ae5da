"""A release made given those already published from the same sample or the same PSUs. Start at opening.py."""
