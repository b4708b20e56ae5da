"""What blind replicates are to reproduce. Their construction sees the design through this alone."""

from dataclasses import dataclass, replace

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, row_blocks
from sdcaudit.masking.blind.figures.steered import SteeredFigures
from sdcaudit.masking.privacy.budget import Guarantee

GRID = 0.01
"""Standard errors are rounded to steps of this relative size. More digits would help an outsider and no analyst."""


def rounded_variances(variances: FloatArray) -> FloatArray:
    """Round each standard error to a power of 1 + `GRID`. Unlike noise, that does not average out over releases."""
    step, is_positive = 2 * np.log1p(GRID), variances > 0
    return np.where(is_positive, np.exp(step * np.round(np.log(np.where(is_positive, variances, 1)) / step)), 0)


@dataclass(frozen=True, eq=False)
class Constraints:
    """The variances that the replicates must give: those of the features, in order, and then those of differences.

    Each is that of the `first` feature less `ratio` times the `second`, where a feature by itself has the ratio 0.
    One that `is_exact` is to equal its entry of `variances`. The others have that as a floor. `variable` numbers the
    columns that they are about, since constraints on the same one are the most closely related.
    """

    first: IntArray
    second: IntArray
    ratio: FloatArray
    is_exact: BoolArray
    variances: FloatArray
    variable: IntArray

    @classmethod
    def of(cls, figures: SteeredFigures, variances: FloatArray) -> "Constraints":
        """Ask for these variances of the features. Those of the differences are left at 0."""
        n_features, pairs = len(figures.features), [*figures.differences, *figures.floors]
        first, second = np.array([*((place, place) for place in range(n_features)), *pairs]).T
        # The score of a mean is its feature over this size.
        size = np.array([feature.mass * feature.scale for feature in figures.features])
        ratio = np.divide(size[first], size[second], out=np.zeros(len(first)), where=first != second)
        is_exact = np.arange(len(first)) < n_features + len(figures.differences)
        numbers: dict[str | None, int] = {}
        variable = np.array([numbers.setdefault(feature.variable, len(numbers)) for feature in figures.features])
        return cls(first, second, ratio, is_exact, np.pad(variances[:n_features], (0, len(pairs))), variable[first])

    @classmethod
    def exact(cls, variances: FloatArray) -> "Constraints":
        """Ask for these variances of as many features."""
        places, count = np.arange(len(variances)), len(variances)
        return cls(places, places, np.zeros(count), np.full(count, True), variances, places)

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, which: IntArray | slice) -> "Constraints":
        return Constraints(*(part[which] for part in vars(self).values()))

    def with_features(self, variances: FloatArray) -> "Constraints":
        """Ask for other variances of the features, and the same of the differences."""
        return replace(self, variances=np.r_[variances, self.variances[len(variances) :]])

    def rows(self, of_features: FloatArray) -> FloatArray:
        """Turn a matrix with a row for each feature into one with a row for each constraint."""
        rows, paired = of_features[self.first], np.flatnonzero(self.ratio)
        rows[paired] -= self.ratio[paired, None].astype(rows.dtype) * of_features[self.second[paired]]
        return rows

    def squares(self, of_features: FloatArray) -> FloatArray:
        """Return the sum of squares of each of the `rows`."""
        parts = (self[some].rows(of_features) for some in row_blocks(len(self), 4 * of_features.shape[1]))
        return np.concatenate([np.einsum("jr,jr->j", part, part) for part in parts])

    def if_independent(self, variances: FloatArray) -> FloatArray:
        """Return each constraint's variance, if the features had these `variances` and were independent."""
        return variances[self.first] + self.ratio**2 * variances[self.second]


@dataclass(frozen=True, eq=False)
class Targets:
    """The variances and covariances of the totals of the features, each divided by its table's total weight."""

    figures: SteeredFigures
    variances: FloatArray
    """Those of the features of the `figures`, and then of any probes, before they are rounded to the `GRID`."""
    covariance: FloatArray
    """That of the members of the core."""
    constraints: Constraints
    df: int
    psu_size: float
    """The mean number of units in a PSU."""
    noise_effect: float
    """The design effect that is expected of what lies beyond the core."""
    guarantee: Guarantee | None = None

    @property
    def rank(self) -> int:
        """The number of replicates that the covariance of the core takes up. A private one has full rank."""
        figures = self.figures
        if self.guarantee:
            return figures.n_tables + figures.core_size
        return min(self.df, figures.n_fixed + figures.core_size)

    def covariance_of(self, basis: FloatArray) -> FloatArray:
        """Return the covariance of sums of the core's members, given a column of coefficients for each sum."""
        return basis[self.figures.members].T @ self.covariance @ basis[self.figures.members]
