"""Latent classes: an outsider clusters the records by their values alone, with no weights and no known PSUs."""

from collections.abc import Iterator

import numpy as np

from sdcaudit.arrays import IntArray
from sdcaudit.attack.findings import share_between
from sdcaudit.learning.discriminant import MOST_LEVELS, linear_terms
from sdcaudit.learning.mixture import mixture_chances
from sdcaudit.learning.predictors import Predictor

MOST_COLUMNS, MOST_CLASSES, MOST_TEXTS = 150, 100, 40
# A column is used if the PSUs account for this many times what they would of a random one.
LEAST_F = 2.0


def latent_classes(columns: list[Predictor], psu: IntArray, rng: np.random.Generator) -> tuple[int, IntArray] | None:
    """Return the number of columns used, and each record's class. The truth only chooses the columns.

    An outsider can tell them by their design effects. With fewer than three there is nothing to fit.
    """
    by_chance = psu.max() / len(psu)
    shares = {column: max(_shares_between(column, psu), default=0) for column in columns}
    used = sorted((each for each in columns if shares[each] > LEAST_F * by_chance), key=lambda each: -shares[each])
    used = used[:MOST_COLUMNS]
    if len(used) < 3:
        return None
    amounts = [linear_terms(each)[-1].values for each in used if not _is_category(each)]
    levels = [each.codes == code for each in used if _is_category(each) for code in np.flatnonzero(each.sizes)]
    matrices = (np.array(rows, dtype=np.float32).reshape(-1, len(psu)).T for rows in (amounts, levels))
    count = min(int(psu.max()) + 1, MOST_CLASSES)
    return len(used), mixture_chances(next(matrices), next(matrices), count, rng).argmax(axis=1)


def _is_category(column: Predictor) -> bool:
    return column.n_levels <= (MOST_LEVELS if column.is_amount else MOST_TEXTS)


def _shares_between(column: Predictor, psu: IntArray) -> Iterator[float]:
    """Yield the share of variance that lies between PSUs: of a category's levels, or an amount's rank and spread."""
    if _is_category(column):
        yield from (share_between(column.codes == code, psu) for code in np.flatnonzero(column.sizes))
    elif column.is_amount:
        yield from (share_between(each, psu) for each in (column.ranks, np.abs(column.ranks - 0.5)))
