"""The columns that a swap steers or matches on."""

import numpy as np
import pandas as pd

from sdcaudit.columns import find_columns
from sdcaudit.design import Design
from sdcaudit.estimation.statistics import usable_variables
from sdcaudit.estimation.terms import is_categorical
from sdcaudit.masking.job import Job


def chosen_variables(job: Job) -> list[str]:
    """Return the step's variables, by default every usable column but the weight, and its categorical ones."""
    data, step = job.tables[0].prepared, job.step
    names = find_columns(data.columns, step.variables)
    if not names:
        names = [name for name in usable_variables(data, job.withheld) if not _is_weight(data[name], job.design)]
    return list(dict.fromkeys([*job.first, *names, *find_columns(data.columns, step.categorical)]))


def _is_weight(column: pd.Series, design: Design) -> bool:
    return not is_categorical(column) and np.array_equal(column.to_numpy(np.float64, na_value=np.nan), design.weight)
