"""Moved."""

from sdcaudit.series.carry_over.pseudo_psus import follow_pseudo_psus as follow_pseudo_psus
