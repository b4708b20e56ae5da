"""Moved."""

from sdcaudit.release.series.earlier import *  # noqa: F403
