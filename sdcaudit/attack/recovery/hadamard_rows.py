"""Naming the two Hadamard rows behind each successive-difference record, with the matrix or without it."""

from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, sample_rows
from sdcaudit.attack.clustering.geometry import squared_lengths
from sdcaudit.replication.schemes.hadamard import hadamard, is_order

# A matrix is believed if its rows account for this share of the records.
LEAST_EXPLAINED = 0.8


@dataclass(frozen=True, eq=False)
class RowPairs:
    """Per record, the rows a and b of its (H[a] − H[b]) / 2. `is_published` if H is the one that sdcaudit builds."""

    first: IntArray
    second: IntArray
    is_published: bool


def find_row_pairs(steps: FloatArray, rng: np.random.Generator) -> RowPairs | None:
    """Name the rows for `steps`, which are near −1, 0 and 1. Return None if no matrix accounts for them."""
    order = steps.shape[1]
    if not is_order(order):
        return None
    first, second, explained = _project(steps, hadamard(order).astype(np.float32))
    if explained > LEAST_EXPLAINED:
        return RowPairs(first, second, is_published=True)
    patterns = np.unique(np.rint(steps[sample_rows(len(steps), 10_000, rng)]) + 0.0, axis=0)
    matrix = _learn_matrix(patterns, rng)
    if matrix is None:
        return None
    first, second, explained = _project(steps, matrix)
    return RowPairs(first, second, is_published=False) if explained > LEAST_EXPLAINED else None


def _project(steps: FloatArray, matrix: FloatArray) -> tuple[IntArray, IntArray, float]:
    """Return the rows most like and most unlike each record, and the share of records that those two account for."""
    products = steps @ matrix.T
    cosines = np.ptp(products, axis=1) / np.sqrt(2 * len(matrix) * squared_lengths(steps) + 1e-9)
    return products.argmax(axis=1), products.argmin(axis=1), float(np.mean(cosines > 0.85))


def _learn_matrix(patterns: FloatArray, rng: np.random.Generator) -> FloatArray | None:
    """Find one row, then every row that some record pairs with a known one, since H[b] = H[a] − 2 · step."""
    order = patterns.shape[1]
    seed = _first_row(patterns, rng)
    if seed is None:
        return None
    rows = [seed]
    for row in rows:  # The list grows as it is walked.
        side = np.rint(2 * patterns @ row / order * 0.8)
        for other in np.sign(row - 2 * side[side != 0, None] * patterns[side != 0]):
            if len(rows) < order and np.abs(np.array(rows) @ other).max() < order / 4:
                rows.append(other)
    if len(rows) < order:
        return None
    # A row reached through reweighted records carries their errors; all its records together outvote them.
    matrix = np.array(rows, dtype=np.float32)
    first, second, _ = _project(patterns, matrix)
    votes = matrix / 2
    np.add.at(votes, first, patterns)
    np.subtract.at(votes, second, patterns)
    return np.sign(votes)


def _first_row(patterns: FloatArray, rng: np.random.Generator) -> FloatArray | None:
    """Records that share a row on the same side have cosine ½ with each other, and their sum has that row's signs."""
    order = patterns.shape[1]
    for start in rng.permutation(len(patterns))[:30]:
        is_partner = np.abs(patterns @ patterns[start] / order - 0.25) < 0.08
        if is_partner.any():
            shares_row = is_partner & (patterns @ patterns[is_partner.argmax()] / order > 0.17)
            row = np.sign(patterns[shares_row].sum(axis=0) + patterns[start])
            row[~patterns.any(axis=0)] = 1  # All rows agree in the matrix's constant column, so either sign serves.
            if row.all():
                return row
    return None
