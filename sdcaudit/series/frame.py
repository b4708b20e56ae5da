"""Moved."""

from sdcaudit.series.carry_over.compatibility import check_can_follow as check_can_follow
from sdcaudit.series.carry_over.compatibility import check_stays_hidden as check_stays_hidden
from sdcaudit.series.carry_over.compatibility import is_private as is_private
