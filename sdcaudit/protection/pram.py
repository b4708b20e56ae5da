"""Post-randomisation (PRAM): each value stays, or is replaced at random, by a known transition matrix."""

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, first_rows, group_sums


def transition_matrix(shares: FloatArray, stay: float, *, invariant: bool) -> FloatArray:
    """Return P, the chance that a value in row j is released as the one in column k.

    Plain: P[j, j] = `stay`, and the other values are equally likely. Invariant: P = stay · I + (1 − stay) · 1 πᵀ,
    with π the weighted `shares`, so that πᵀP = πᵀ.
    """
    size = len(shares)
    if invariant or size == 1:
        return stay * np.eye(size) + (1 - stay) * shares
    return np.where(np.eye(size, dtype=bool), stay, (1 - stay) / (size - 1))


def pram_donors(
    codes: IntArray,
    weight: FloatArray,
    stratum: IntArray,
    stay: float,
    rng: np.random.Generator,
    *,
    invariant: bool,
    unit: IntArray | None = None,
) -> IntArray:
    """Return, for each record, a record whose value it is to show: itself, if its value stays or is missing (0).

    A donor lies in the same `stratum`, and can lend its linked columns too. The members of a `unit` draw once.
    """
    if unit is not None:
        leader = first_rows(unit)
        drawn = pram_donors(
            codes[leader], group_sums(unit, weight, len(leader)), stratum[leader], stay, rng, invariant=invariant
        )
        donor = leader[drawn][unit]
        return np.where(codes[donor] == codes, np.arange(len(codes)), donor)
    donor = np.arange(len(codes))
    present = np.flatnonzero(codes)
    present = present[np.lexsort((codes[present], stratum[present]))]
    for rows in np.split(present, np.flatnonzero(np.diff(stratum[present])) + 1) if len(present) else ():
        _, start, level, count = np.unique(codes[rows], return_index=True, return_inverse=True, return_counts=True)
        totals = np.bincount(level, weight[rows]) if weight[rows].any() else count
        matrix = transition_matrix(totals / totals.sum(), stay, invariant=invariant)
        new = np.concatenate([rng.choice(len(count), size, p=row) for size, row in zip(count, matrix, strict=True)])
        moved = new != level
        donor[rows[moved]] = rows[start[new[moved]] + rng.integers(count[new[moved]])]
    return donor
