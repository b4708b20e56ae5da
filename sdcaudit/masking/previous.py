"""The former name of `PreviousRelease`."""

from sdcaudit.masking.job import PreviousRelease as Previous

__all__ = ["Previous"]
