"""Moved."""

from sdcaudit.release.protected.keys import *  # noqa: F403
