"""Moved."""

from sdcaudit.release.replicates.households import *  # noqa: F403
