"""Undoing a linear calibration (GREG), which multiplies each weight by 1 + x'b."""

from collections.abc import Mapping

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, group_means, share_between
from sdcaudit.learning.predictors import standardised

MOST_COLUMNS, ROWS_PER_TERM, ROUNDS = 12, 5, 6
# A column is added if it explains this share of what is left, beyond what its terms would by chance.
LEAST_GAIN = 0.02
# A factor is held above this while it is fitted, so that it has a logarithm.
LEAST_FACTOR = 0.05


def without_linear_factor(
    logs: FloatArray, psu: IntArray, columns: Mapping[str, IntArray | FloatArray]
) -> tuple[FloatArray, list[str]]:
    """Return `logs` less log(1 + x'b), with the b that makes them most alike inside PSUs, and the columns in x.

    A column of integers holds the codes of categories, and one of floats an amount. They are added one at a time.
    """

    def within(values: FloatArray) -> FloatArray:
        return values - group_means(psu, values)[psu]

    terms, slopes, used = np.empty((len(logs), 0)), np.empty(0), list[str]()
    left = logs
    for _ in range(MOST_COLUMNS):
        rest = within(left)
        gains = {name: _explained(rest, values) for name, values in columns.items() if name not in used}
        best = max(gains, key=gains.__getitem__, default=None)
        if best is None or gains[best] < LEAST_GAIN or rest.std() < 1e-6:
            break
        more = _terms(columns[best])
        if terms.shape[1] + more.shape[1] > (len(logs) - psu.max() - 1) / ROWS_PER_TERM:
            break
        terms, slopes, used = np.c_[terms, more], np.r_[slopes, np.zeros(more.shape[1])], [*used, best]
        for _ in range(ROUNDS):  # Gauss-Newton.
            factor = np.maximum(1 + terms @ slopes, LEAST_FACTOR)
            slopes += np.linalg.lstsq(within(terms / factor[:, None]), within(logs - np.log(factor)))[0]
        left = logs - np.log(np.maximum(1 + terms @ slopes, LEAST_FACTOR))
    return left, used


def _terms(values: IntArray | FloatArray) -> FloatArray:
    """Return a column for an amount, or for each category but one, with mean 0."""
    terms = values[:, None] if values.dtype.kind == "f" else (values[:, None] == np.unique(values)[1:]) * 1.0
    return (terms - terms.mean(axis=0)) / (terms.std(axis=0) + 1e-300)


def _explained(rest: FloatArray, values: np.ndarray) -> float:
    """Return the share of the residual's variance that a column explains."""
    if values.dtype.kind == "f":
        return float((rest @ standardised(values)) ** 2 / len(rest) / (rest @ rest + 1e-300))
    return share_between(rest, values.astype(np.intp, copy=False))
