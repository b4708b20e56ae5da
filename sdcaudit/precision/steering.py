"""The former home of `selection.steered`."""

from sdcaudit.precision.selection.steered import SteeredColumns as Steering

__all__ = ["Steering"]
