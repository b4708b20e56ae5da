"""The scores whose variances a budget measures. They come from the released values and weights alone."""

from collections.abc import Iterator

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.masking.blind.features.matrix import FactorUnits, FeatureBlock, FeatureMatrix
from sdcaudit.masking.blind.features.scores import Feature, Rows


class UnitScores:
    """The units' weighted scores, less their regression on the control totals, which have no variance.

    `unclustered` is the covariance of their totals if the units were drawn one by one. `varies` marks the features
    that the control totals do not fix.
    """

    def __init__(self, units: FactorUnits, features: list[Feature], controls: range) -> None:
        self.units, self._matrix, self._controls = units, FeatureMatrix(units, features, is_exact=True), list(controls)
        squares = self._matrix.gram(power=2)
        gram = self._matrix.totals(lambda block: block.values[self._controls].T).T
        size = np.sqrt(np.where((own := np.diag(gram[:, self._controls])) > 0, own, 1))[:, None]
        inverse = np.linalg.pinv(gram[:, self._controls] / size / size.T, 1e-10, hermitian=True)
        self._slopes = inverse @ (gram / size) / size
        before = np.diag(squares).copy()
        squares -= self._slopes.T @ squares[self._controls]
        self.unclustered = squares - squares[:, self._controls] @ self._slopes
        self.varies = np.diag(self.unclustered) > 1e-10 * before

    def blocks(self, places: IntArray, scales: FloatArray) -> Iterator[tuple[Rows, FloatArray]]:
        """Yield sets of units, with a row of scaled scores for each."""

        def scores(block: FeatureBlock) -> tuple[Rows, FloatArray]:
            values = np.zeros((len(self._matrix), block.values.shape[1]))
            values[block.places] = block.values
            residuals = values[places].T - values[self._controls].T @ self._slopes[:, places]
            return block.units, residuals * self.units.mass[block.units, None] * scales

        return self._matrix.map(scores, np.isin(np.arange(len(self._matrix)), [*self._controls, *places]))
