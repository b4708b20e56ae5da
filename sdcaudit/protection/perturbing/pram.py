"""Post-randomisation (PRAM): each value stays, or is replaced at random, by a known transition matrix."""

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.errors import DataError
from sdcaudit.protection.perturbing.method import ChangingUnits, Perturbation, Perturbed
from sdcaudit.protection.settings import Protection
from sdcaudit.results import Progress
from sdcaudit.risk.cells import members

# The transition matrix is held whole.
MOST_LEVELS = 1_000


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
    codes: IntArray, weight: FloatArray, stratum: IntArray, stay: float, rng: np.random.Generator, *, invariant: bool
) -> IntArray:
    """Return, for each record, a record whose value it is to show: itself, if its value stays or is missing (0).

    A donor lies in the same `stratum`, and can give its other forms of the column too.
    """
    donor = np.arange(len(codes))
    present = np.flatnonzero(codes)
    for rows in members(stratum, present[np.argsort(codes[present], kind="stable")]):
        _, start, level, count = np.unique(codes[rows], return_index=True, return_inverse=True, return_counts=True)
        totals = np.bincount(level, weight[rows]) if weight[rows].any() else count
        matrix = transition_matrix(totals / totals.sum(), stay, invariant=invariant)
        new = np.concatenate([rng.choice(len(count), size, p=row) for size, row in zip(count, matrix, strict=True)])
        moved = new != level
        donor[rows[moved]] = rows[start[new[moved]] + rng.integers(count[new[moved]])]
    return donor


def _draw(units: ChangingUnits, rng: np.random.Generator, progress: Progress) -> Perturbed:
    codes, rules = np.nan_to_num(units.values[:, 0]).astype(np.int64), units.table.rules
    if codes.max() > MOST_LEVELS:
        raise DataError(
            f"Column {units.names[0]} has {codes.max():,} different values, too many for PRAM.",
            "Recode it first, or name it under microaggregate if it is an amount.",
        )
    is_invariant = rules.pram_method == "invariant"
    return Perturbed(pram_donors(codes, units.weight, units.cell, rules.pram_stay, rng, invariant=is_invariant))


def _describe(rules: Protection, within: str, n_levels: int | None) -> str:
    method, stay = rules.pram_method, rules.pram_stay
    start = (
        f"{{}} was changed at random ({method} PRAM){within}. A value was left alone with chance {stay:g}, and else "
    )
    if method == "invariant":
        return start + (
            "drawn afresh by the weighted shares. Its shares are unbiased. A difference in its shares between "
            f"subgroups{' of one cell' if within else ''}, or its covariance with another variable, shrinks: divide it "
            f"and its standard error by {stay:g}."
        )
    if n_levels is None or n_levels < 2:
        other, slope = f"b = {1 - stay:g} / (number of values in the cell − 1)", f"({stay:g} − b)"
    else:
        other, slope = f"b = {(1 - stay) / (n_levels - 1):.6g}", f"{stay - (1 - stay) / (n_levels - 1):.6g}"
    return start + (
        f"replaced by any other, each with chance {other}. Its shares are biased: correct a share p to "
        f"(p − b) / {slope}, and divide its standard error by {slope}."
    )


PRAM = Perturbation(
    "pram",
    "PRAM",
    _draw,
    _describe,
    uses_donors=True,
    described_by_column=True,
)
