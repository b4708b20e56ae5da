"""The former home of `selection.statistics`."""

from sdcaudit.precision.selection.statistics import select_statistics as make_yardstick

__all__ = ["make_yardstick"]
