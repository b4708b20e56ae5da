"""Moved."""

from sdcaudit.series.stored.folder import MAIN as MAIN
