"""The values and the weight as they were before protection: the "before" of every estimate that is compared."""

from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from sdcaudit.estimation.statistics import USABLE_LEVELS
from sdcaudit.estimation.terms import is_categorical
from sdcaudit.precision.reference import Truth


@dataclass(frozen=True, eq=False)
class Unprotected:
    """The input's `data`, the names of the columns that protection `changed`, and the `truth` with the old weight.

    `coarse` is the data after the changes that keep values true, such as recodes, and before any blank or random one.
    """

    data: pd.DataFrame
    coarse: pd.DataFrame
    changed: Collection[str]
    truth: Truth

    def in_place_of(self, published: pd.DataFrame) -> pd.DataFrame:
        """Put the old values back, in the released categories. Amounts stay exact, so a top code shows in a mean."""
        data = published.copy(deep=False)
        for name in self.changed:
            is_classes = is_categorical(self.coarse[name]) or self.coarse[name].nunique() <= USABLE_LEVELS
            data[name] = (self.coarse if is_classes else self.data)[name]
        return data
