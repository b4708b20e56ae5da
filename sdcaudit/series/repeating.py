"""Moved."""

from sdcaudit.series.carry_over.protected_values import EarlierProtection as EarlierProtection

Repeater = EarlierProtection
