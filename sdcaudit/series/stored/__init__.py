"""The output folder of a published release: checking it, reading it, and what it keeps for later releases."""
