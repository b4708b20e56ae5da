"""What the search finds: the worst families of analyses, the tests that change, and how far estimates move."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.errors import counted

_HALF_A_POINT = 0.5
_SHOWN = 5


@dataclass(frozen=True, eq=False)
class FamilySearch:
    """The worst of `n_families` families of analyses, each taken for up to `n_outcomes` variables.

    `families` has a row for each that was chosen, the worst first: its `kind`, `column` and `name`, the `count` of its
    standard errors, their `median_ratio` and `least_ratio` to the true ones, and the `shortfall`, the share by which
    they are too small beyond chance, on the variables that did not choose it. Of `n_tests` tests at the 5% level,
    `n_gained` are significant only in the release, and `n_lost` only under the true design.
    """

    n_families: int
    n_outcomes: int
    families: pd.DataFrame
    n_tests: int
    n_gained: int
    n_lost: int

    @property
    def worst(self) -> pd.Series | None:
        return self.families.iloc[0] if len(self.families) else None

    @property
    def changed_share(self) -> float | None:
        """The share of the tests whose conclusion changes."""
        return (self.n_gained + self.n_lost) / self.n_tests if self.n_tests else None

    def __str__(self) -> str:
        if self.changed_share is None:
            return ""
        return (
            f"Of {counted(self.n_tests, 'test')}, {self.changed_share:.1%} change their conclusion at the 5% level: "
            f"{self.n_gained:,} become significant, and {self.n_lost:,} cease to be."
        )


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
    def of(cls, sets: Iterable[pd.DataFrame], least: int) -> "EstimateShifts | None":
        """Sum up the cells of `least` records or more. `typical` is that of the set that moves most.

        A set has `statistic`, `domain`, `n`, `true_estimate`, `estimate`, `true_variance`, `srs_variance`, `is_share`.
        """
        cells = pd.concat(dict(enumerate(sets))).rename(columns={"true_estimate": "before", "estimate": "after"})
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
