"""The columns that a swap steers or matches on."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from sdcaudit.columns import find_columns
from sdcaudit.design import Design
from sdcaudit.estimation.statistics import usable_variables
from sdcaudit.estimation.terms import is_categorical
from sdcaudit.masking.step import MaskingStep


def chosen_variables(design: Design, data: pd.DataFrame, step: MaskingStep, withheld: Iterable[str]) -> list[str]:
    """Return the step's variables, by default every usable column but the weight, and its categorical ones."""
    names = find_columns(data.columns, step.variables)
    if not names:
        names = [name for name in usable_variables(data, withheld) if not _is_weight(data[name], design)]
    return list(dict.fromkeys(names + find_columns(data.columns, step.categorical)))


def _is_weight(column: pd.Series, design: Design) -> bool:
    return not is_categorical(column) and np.array_equal(column.to_numpy(np.float64, na_value=np.nan), design.weight)
