"""The former name of `ReleasedTable`."""

from sdcaudit.masking.tables import ReleasedTable as Companion

__all__ = ["Companion"]
