"""Differences between the means of two levels. Each is a sum of two features, so it needs none of its own."""

from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, row_blocks
from sdcaudit.masking.blind.choice import SteeredFigures


@dataclass(frozen=True, eq=False)
class Differences:
    """Each is the `first` feature less `ratio` times the `second`.

    One that `is_exact` is to have its entry of `variances`. The others are to have at least that.
    """

    first: IntArray
    second: IntArray
    ratio: FloatArray
    is_exact: BoolArray
    variances: FloatArray

    @classmethod
    def of(cls, choice: SteeredFigures) -> "Differences":
        """Return the chosen differences, with no variances yet."""
        first, second = np.array([*choice.differences, *choice.floors], dtype=np.int64).reshape(-1, 2).T
        size = np.array([feature.mass * feature.scale for feature in choice.features])
        is_exact = np.arange(len(first)) < len(choice.differences)
        return cls(first, second, size[first] / size[second], is_exact, np.zeros(len(first)))

    @classmethod
    def after_features(cls, count: int, differences: "Differences | None") -> "Differences":
        """Return `count` features, each as its difference from nothing, and then any `differences`."""
        own = cls(np.arange(count), np.arange(count), np.zeros(count), np.full(count, True), np.zeros(count))
        parts = zip(*(vars(each).values() for each in (own, differences) if each is not None), strict=True)
        return cls(*map(np.concatenate, parts))

    def __getitem__(self, which: IntArray | slice) -> "Differences":
        return Differences(*(part[which] for part in vars(self).values()))

    def rows(self, of_features: FloatArray) -> FloatArray:
        """Turn a matrix with a row for each feature into one with a row for each difference."""
        return of_features[self.first] - self.ratio[:, None].astype(of_features.dtype) * of_features[self.second]

    def squares(self, of_features: FloatArray) -> FloatArray:
        """Return the sum of squares of each of the `rows`."""
        parts = (self[some].rows(of_features) for some in row_blocks(len(self.first), 4 * of_features.shape[1]))
        return np.concatenate([np.empty(0), *(np.einsum("jr,jr->j", part, part) for part in parts)])

    def if_independent(self, variances: FloatArray) -> FloatArray:
        """Return the variances that the differences would have if features with these were independent."""
        return variances[self.first] + self.ratio**2 * variances[self.second]
