"""A weight with the table that it belongs to: the main one, a further weight, or a linked table."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns.meaning import Meaning
from sdcaudit.design import Replicates
from sdcaudit.estimation.analyses import Analysis
from sdcaudit.estimation.imputations import Draws
from sdcaudit.estimation.meanings import numeric_codes, without_missing_codes
from sdcaudit.replication.weighting.reweight import Weighting


@dataclass(frozen=True, eq=False)
class Companion:
    """A table's `data` and its `weight`, both as released. The `withheld` columns are not steered.

    `row` gives the main record of each row of a linked table, and is None where the rows are the main records. If the
    weight came from `before` by a `weighting`, given with the values that it read, variances allow for that. Those of a
    linked table allow for its own weighting and the main one. `meanings` tells missing-value codes and categories;
    without it they are read from the values. `analyses` are the agency's own tables, tests and models, whose imputed
    variables have these `draws`. `earlier_blur` is the factor that blurred each row's weight in an earlier release, or
    NaN.
    """

    data: pd.DataFrame
    weight: FloatArray
    row: IntArray | None = None
    withheld: Collection[str] = ()
    before: FloatArray | None = None
    weighting: tuple[pd.DataFrame, Weighting] | None = None
    unblurred: FloatArray | None = None
    meanings: Mapping[str, Meaning] | None = None
    analyses: Sequence[Analysis] = ()
    draws: Draws = field(default_factory=dict)
    earlier_blur: FloatArray | None = None

    @cached_property
    def prepared(self) -> pd.DataFrame:
        """The data as an analyst would prepare it: missing-value codes are missing."""
        names = [name for name in self.data.columns if self.is_released(str(name))]
        return without_missing_codes(self.data, self.meanings, names) if self.meanings else self.data

    @property
    def true_weight(self) -> FloatArray:
        """The weight before any blurring."""
        return self.weight if self.unblurred is None else self.unblurred

    def is_released(self, name: str) -> bool:
        return name in self.data.columns and name.strip().casefold() not in self._hidden

    @cached_property
    def _hidden(self) -> set[str]:
        return {name.strip().casefold() for name in self.withheld}

    def with_analyses(self, parse: Callable[[pd.DataFrame, set[str]], list[Analysis]], draws: Draws) -> "Companion":
        """Add the agency's own analyses, but none that reads a withheld column: the weights would tell of it.

        `parse` reads them, given the data and the names of its numeric codes.
        """
        if not (found := parse(self.prepared, set())):
            return self
        codes = numeric_codes(self.prepared, self.meanings or {}, {name for each in found for name in columns_of(each)})
        analyses = [
            each
            for each in parse(self.prepared, codes)
            if all(name in draws or self.is_released(name) for name in columns_of(each))
        ]
        return replace(self, analyses=analyses, draws=draws)

    def of_main(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give each row the value of its main record."""
        return values if self.row is None else values[self.row]

    def blurred(self, factor: FloatArray) -> "Companion":
        """Multiply the weight by a factor for each main record. Variances stay those of the weight as it was."""
        return replace(self, weight=self.weight * self.of_main(factor), unblurred=self.weight)

    def replicates(self, main: Replicates) -> Replicates:
        """Return this weight's replicates under the factors of the main one."""
        unit = main.unit if self.row is None else main.unit[self.row]
        return replace(main, weight=self.weight, base=self.weight, unit=unit)


def columns_of(analysis: Analysis) -> list[str]:
    """Return the columns that an analysis reads, for its statistics or its groups."""
    groups = analysis.domains[0].column
    names = [name for statistic in analysis.statistics for name in statistic.columns]
    return list(dict.fromkeys(names + (groups.split(" * ") if groups else [])))
