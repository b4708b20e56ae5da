"""A weight with the table that it belongs to: the main one, a further weight, or a linked table."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns.meaning import Meaning
from sdcaudit.design import Replicates
from sdcaudit.estimation.analyses import Analysis
from sdcaudit.estimation.imputations import Draws
from sdcaudit.estimation.meanings import numeric_codes, without_missing_codes
from sdcaudit.estimation.statistics import usable_variables
from sdcaudit.replication.weighting.reweight import Weighting


@dataclass(frozen=True, eq=False)
class ReleasedTable:
    """A table's `data` and one of its weights, both as released. A table with two weights counts as two of these."""

    data: pd.DataFrame
    weight: FloatArray
    row: IntArray | None = None
    """For a linked table, the main record of each row. None where the rows are the main records."""
    withheld: Collection[str] = ()
    """The columns that are not released for analysis, and so must have no part in the replicates."""
    before: FloatArray | None = None
    """The weight before the `weighting`."""
    weighting: tuple[pd.DataFrame, Weighting] | None = None
    """The values that the weighting read, and its steps. Variances allow for it, and for that of the main table."""
    unblurred: FloatArray | None = None
    """The weight before weight noise, if it has any."""
    meanings: Mapping[str, Meaning] | None = None
    """The missing-value codes and categories of the columns. Without them, they are read from the values."""
    analyses: Sequence[Analysis] = ()
    """The agency's own tables, tests and models."""
    draws: Draws = field(default_factory=dict)
    """The plausible values of the imputed variables that the `analyses` read."""
    earlier_blur: FloatArray | None = None
    """The weight noise that each row had in an earlier release, as a factor, or NaN."""

    @cached_property
    def prepared(self) -> pd.DataFrame:
        """The data as an analyst would prepare it: missing-value codes are missing."""
        names = [name for name in self.data.columns if self.is_released(str(name))]
        return without_missing_codes(self.data, self.meanings, names) if self.meanings else self.data

    @cached_property
    def variables(self) -> list[str]:
        """The released columns that are worth a mean or proportions. A copy of the weight is not."""
        return [name for name in usable_variables(self.prepared, self.withheld) if not self._is_weight(name)]

    def _is_weight(self, name: str) -> bool:
        column, weight = self.prepared[name], self.true_weight
        parts = (slice(1), slice(None))  # The first row rules out nearly every column.
        return column.dtype.kind in "iuf" and all(
            np.array_equal(column.iloc[rows].to_numpy(np.float64, na_value=np.nan), weight[rows]) for rows in parts
        )

    @property
    def has_weighting(self) -> bool:
        return bool(self.weighting and self.weighting[1].columns)

    @property
    def base_weight(self) -> FloatArray:
        """The weight that the `weighting` started from."""
        return self.weight if self.before is None else self.before

    @property
    def true_weight(self) -> FloatArray:
        """The weight without weight noise."""
        return self.weight if self.unblurred is None else self.unblurred

    def is_released(self, name: str) -> bool:
        return name in self.data.columns and name.strip().casefold() not in self._hidden

    @cached_property
    def _hidden(self) -> set[str]:
        return {name.strip().casefold() for name in self.withheld}

    def with_analyses(self, parse: Callable[[pd.DataFrame, set[str]], list[Analysis]], draws: Draws) -> "ReleasedTable":
        """Add the agency's own analyses, but none that reads a withheld column: the weights would tell of it.

        `parse` reads them, given the data and the names of its numeric codes.
        """
        if not (found := parse(self.prepared, set())):
            return self
        read = {name for analysis in found for name in _columns_read(analysis)}
        codes = numeric_codes(self.prepared, self.meanings or {}, read)
        analyses = [
            each
            for each in parse(self.prepared, codes)
            if all(name in draws or self.is_released(name) for name in _columns_read(each))
        ]
        return replace(self, analyses=analyses, draws=draws)

    def of_main(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give each row the value of its main record."""
        return values if self.row is None else values[self.row]

    def blurred(self, factor: FloatArray) -> "ReleasedTable":
        """Multiply the weight by a factor for each main record. Variances stay those of the weight as it was."""
        return replace(self, weight=self.weight * self.of_main(factor), unblurred=self.weight)

    def replicates(self, main: Replicates) -> Replicates:
        """Return this weight's replicates under the factors of the main one."""
        return replace(main, weight=self.weight, base=self.weight, unit=self.of_main(main.unit))


def _columns_read(analysis: Analysis) -> list[str]:
    """Return the columns that an analysis reads, for its statistics or its groups."""
    groups = analysis.domains[0].column
    names = [name for statistic in analysis.statistics for name in statistic.columns]
    return list(dict.fromkeys(names + (groups.split(" * ") if groups else [])))
