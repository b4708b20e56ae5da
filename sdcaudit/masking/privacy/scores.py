"""The scores whose variances a budget measures. They come from the released values and weights alone."""

from collections.abc import Iterator

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.masking.blind.features import Feature, Units


class UnitScores:
    """The units' weighted scores, less their regression on the control totals, which have no variance.

    `unclustered` is the covariance of their totals if the units were drawn one by one. `varies` marks the features
    that the control totals do not fix.
    """

    def __init__(self, units: Units, features: list[Feature], controls: range) -> None:
        self.units, self._features, self._controls = units, features, list(controls)
        gram, squares = np.zeros((len(controls), len(features))), np.zeros((len(features), len(features)))
        for rows in units.blocks(len(features)):
            values = units.values(features, rows, np.float64)
            weighted = values * units.mass[rows]
            gram += values[self._controls] @ weighted.T
            squares += weighted @ weighted.T
        size = np.sqrt(np.where((own := np.diag(gram[:, self._controls])) > 0, own, 1))[:, None]
        inverse = np.linalg.pinv(gram[:, self._controls] / size / size.T, 1e-10, hermitian=True)
        self._slopes = inverse @ (gram / size) / size
        before = np.diag(squares).copy()
        squares -= self._slopes.T @ squares[self._controls]
        self.unclustered = squares - squares[:, self._controls] @ self._slopes
        self.varies = np.diag(self.unclustered) > 1e-10 * before

    def blocks(self, places: IntArray, scales: FloatArray) -> Iterator[tuple[slice, FloatArray]]:
        """Yield runs of units, with a row of scaled scores for each."""
        features = [self._features[place] for place in (*self._controls, *places)]
        for rows in self.units.blocks(len(features)):
            controls, own = np.split(self.units.values(features, rows, np.float64).T, [len(self._controls)], axis=1)
            yield rows, (own - controls @ self._slopes[:, places]) * self.units.mass[rows, None] * scales
