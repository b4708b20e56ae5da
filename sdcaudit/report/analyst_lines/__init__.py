"""The lines with which analysts use a release: a file for each package."""
