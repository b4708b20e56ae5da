"""Moved."""

from sdcaudit.release.prepare import *  # noqa: F403
