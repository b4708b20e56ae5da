"""How far protection and a blurred weight move the estimates."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.estimation.statistics import USABLE_LEVELS
from sdcaudit.estimation.terms import is_categorical
from sdcaudit.precision.variances.estimators import TaylorEstimator

_HALF_A_POINT = 0.5
_SHOWN = 5


@dataclass(frozen=True, eq=False)
class Unprotected:
    """The input's `data`, the names of the columns that protection `changed`, and the `truth` with the old weight.

    `coarse` is the data after the changes that keep values true, such as recodes, and before any blank or random one.
    """

    data: pd.DataFrame
    coarse: pd.DataFrame
    changed: Collection[str]
    truth: TaylorEstimator

    def in_place_of(self, published: pd.DataFrame) -> pd.DataFrame:
        """Put the old values back, in the released categories. Amounts stay exact, so a top code shows in a mean."""
        data = published.copy(deep=False)
        for name in self.changed:
            is_classes = is_categorical(self.coarse[name]) or self.coarse[name].nunique() <= USABLE_LEVELS
            data[name] = (self.coarse if is_classes else self.data)[name]
        return data


@dataclass(frozen=True, eq=False)
class EstimateShifts:
    """How far blurring and protection move `count` table cells, in true standard errors and in percentage points.

    `typical` is the root mean square of the shifts in standard errors. `by_variable` has that figure, as `shift`,
    for each `statistic`, the greatest first. `moved_share` is the share of the proportions that move by over half a
    point. `largest` has the cells that move most: `statistic`, `domain`, `n`, `before`, `after`, `shift` and `points`.
    """

    count: int
    typical: float
    moved_share: float | None
    by_variable: pd.DataFrame
    largest: pd.DataFrame

    @classmethod
    def of(cls, tables: Iterable[pd.DataFrame], least: int) -> "EstimateShifts | None":
        """Summarise the cells of `least` records or more, in several tables. `typical` is that of the worst table.

        Each has `statistic`, `domain`, `n`, `true_estimate`, `estimate`, `true_variance`, `srs_variance`, `is_share`.
        """
        cells = pd.concat(dict(enumerate(tables))).rename(columns={"true_estimate": "before", "estimate": "after"})
        cells = cells[cells["n"] >= least].dropna(subset=["before", "after", "srs_variance"])
        if cells.empty:
            return None
        # A calibrated or a very noisy true standard error can be near 0, and would make any move look huge.
        move, variance = cells["after"] - cells["before"], np.fmax(cells["true_variance"], cells["srs_variance"] / 4)
        cells = cells.assign(shift=move / np.sqrt(variance), points=100 * move.where(cells["is_share"]))
        squares, points = cells["shift"] ** 2, cells["points"].dropna().abs()
        largest = cells.loc[squares.nlargest(_SHOWN).index.append(points.nlargest(_SHOWN).index).unique()]
        return cls(
            count=len(cells),
            typical=float(np.sqrt(squares.groupby(level=0).mean().max())),
            moved_share=float((points > _HALF_A_POINT).mean()) if len(points) else None,
            by_variable=np.sqrt(squares.groupby(cells["statistic"]).mean()).nlargest(_SHOWN).reset_index(),
            largest=largest[["statistic", "domain", "n", "before", "after", "shift", "points"]].reset_index(drop=True),
        )

    @property
    def in_points(self) -> str:
        """A sentence on the proportions, if there are any."""
        if self.moved_share is None:
            return ""
        if not self.moved_share:
            return "No percentage moves by over half a point."
        most = self.largest.loc[self.largest["points"].abs().idxmax()]
        return (
            f"{self.moved_share:.0%} of percentages move by over half a point, "
            f"at most from {most['before']:.1%} to {most['after']:.1%}."
        )

    def __str__(self) -> str:
        most = self.largest["shift"].abs().max()
        moves = (
            f"Estimates in two-way tables typically move by {self.typical:.2f} standard errors, at most by {most:.2f}."
        )
        return f"{moves} {self.in_points}".strip()
