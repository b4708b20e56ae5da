"""Moved."""

from sdcaudit.release.replicates.companions import *  # noqa: F403
