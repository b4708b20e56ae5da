"""A name that has moved."""

from sdcaudit.files.source import as_frame as as_frame
