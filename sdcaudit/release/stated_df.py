"""Moved."""

from sdcaudit.release.replicates.stated_df import *  # noqa: F403
