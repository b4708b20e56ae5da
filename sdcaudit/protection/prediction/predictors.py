"""The released columns and replicate ratios, as terms of the intruder's models."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from sdcaudit.arrays import FloatArray, cross, group_sums
from sdcaudit.learning.discriminant import linear_terms
from sdcaudit.learning.predictors import MOST_LEVELS, Predictor

# Predictors with at most so many values are crossed in pairs, and at most so many of them.
_CROSSED_LEVELS, _MOST_CROSSED = 60, 24
_MOST_RATIOS = 200


def terms_of(predictor: Predictor) -> tuple[str, FloatArray]:
    """Return a predictor's column and its linear terms, a row each, with indicators of its commonest values."""
    terms = [term.values for term in linear_terms(predictor)]
    if predictor.n_levels > MOST_LEVELS:
        levels = [0] if predictor.is_amount else np.argsort(-predictor.sizes, kind="stable")[:MOST_LEVELS]
        terms += [predictor.codes == level for level in levels]
    return predictor.columns[0], np.array(terms, dtype=np.float64).reshape(-1, len(predictor.codes))


def crossings(predictors: Sequence[Predictor]) -> Iterator[Predictor]:
    """Yield the pairs of the first predictors that have few values. Two can give a code away that neither hints at."""
    few = [each for each in predictors if 1 < each.codes.max() <= _CROSSED_LEVELS][:_MOST_CROSSED]
    for first, second in combinations(few, 2):
        values = first.codes * (_CROSSED_LEVELS + 1.0) + second.codes
        yield Predictor(first.columns + second.columns, f"{first.text} and {second.text}", values)


def ratio_terms(ratios: FloatArray) -> FloatArray:
    """Return the terms that show a calibration's cells in a records × replicates matrix, a row each.

    A linear calibration adds to a ratio, and raking to its logarithm. Replicates that leave a record out say nothing
    of its cell, so logarithms are taken about the mean of the records that the same replicates leave out.
    """
    ratios = ratios[:, :_MOST_RATIOS]
    logs = np.log(np.where(ratios > 0, ratios, 1))
    pattern = cross(*np.packbits(ratios > 0, axis=1).T)
    sizes = np.bincount(pattern)
    if 1 < len(sizes) < len(pattern) / 2:
        logs -= (group_sums(pattern, logs, len(sizes)) / sizes[:, None])[pattern]
    return np.vstack([ratios.T, logs.T])
