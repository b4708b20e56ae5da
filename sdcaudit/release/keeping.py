"""Moved."""

from sdcaudit.release.series.kept import *  # noqa: F403
