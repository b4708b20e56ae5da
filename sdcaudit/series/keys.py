"""Moved."""

from sdcaudit.series.joining import keys_shown_before as keys_shown_before
