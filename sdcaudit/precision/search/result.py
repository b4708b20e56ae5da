"""What the search finds: the worst families of analyses, the tests that change, and how far estimates move."""

from dataclasses import dataclass

import pandas as pd

from sdcaudit.errors import counted

HALF_A_POINT = 0.5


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

    @property
    def in_points(self) -> str:
        """A sentence on the proportions, if there are any."""
        if self.moved_share is None:
            return ""
        most = self.largest.loc[self.largest["points"].abs().idxmax()]
        return (
            f"{self.moved_share:.0%} of percentages move by over half a point, "
            f"at most from {most['before']:.1%} to {most['after']:.1%}."
        )

    def __str__(self) -> str:
        most = self.largest["shift"].abs().max()
        moves = f"Estimates typically move by {self.typical:.2f} standard errors, and at most by {most:.2f}."
        return f"{moves} {self.in_points}".strip()
