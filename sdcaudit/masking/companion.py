"""A weight with the table that it belongs to: the main one, a further weight, or a linked table."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns.meaning import Meaning
from sdcaudit.design import Replicates
from sdcaudit.estimation.analyses import Analysis
from sdcaudit.estimation.imputations import Draws
from sdcaudit.replication.weighting.reweight import Weighting


@dataclass(frozen=True, eq=False)
class Companion:
    """A table's `data` and its `weight`, both as released. The `withheld` columns are not steered.

    `row` gives the main record of each row of a linked table, and is None where the rows are the main records.
    If the weight came from `before` by a `weighting`, given with the values that it read, variances allow for that.
    A linked table shares the weighting of the main one. `meanings` tells missing-value codes and categories; without
    it they are read from the values. `analyses` are the agency's own tables, tests and models, whose imputed variables
    have these `draws`. `earlier_blur` is the factor that blurred each row's weight in an earlier release, or NaN.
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
