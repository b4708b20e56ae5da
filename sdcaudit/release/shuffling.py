"""Moved."""

from sdcaudit.release.shuffle import *  # noqa: F403
