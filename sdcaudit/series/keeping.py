"""Moved."""

from sdcaudit.series.stored.kept import BLUR as BLUR
from sdcaudit.series.stored.kept import FACTOR_ROW as FACTOR_ROW
from sdcaudit.series.stored.kept import FILLED as FILLED
from sdcaudit.series.stored.kept import MAIN_ROW as MAIN_ROW
from sdcaudit.series.stored.kept import MASKED_PSU as MASKED_PSU
from sdcaudit.series.stored.kept import MASKED_STRATUM as MASKED_STRATUM
from sdcaudit.series.stored.kept import KeptTables as KeptTables
from sdcaudit.series.stored.kept import design_values as design_values
from sdcaudit.series.stored.kept import kept_table as kept_table
from sdcaudit.series.stored.kept import write_kept as write_kept

Kept = KeptTables
