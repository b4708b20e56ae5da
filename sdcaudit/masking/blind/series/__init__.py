"""Blind replicates that fit those of earlier releases. Start at later_release.py."""
