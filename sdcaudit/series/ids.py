"""Moved."""

from sdcaudit.series.carry_over.ids import IdColumn as IdColumn
from sdcaudit.series.carry_over.ids import earlier_numbers as earlier_numbers
