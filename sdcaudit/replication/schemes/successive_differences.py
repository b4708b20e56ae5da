"""Successive-difference replication, for systematic samples. See Ash (2014)."""

from math import gcd
from typing import Literal

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.replication.schemes.scheme import Scheme, Strata, check_size, without_strata

RowAssignment = Literal["ra1", "ra2"]


def successive_differences(strata: Strata, matrix: FloatArray, assignment: RowAssignment) -> Scheme:
    """Give each PSU, in sort order, the factors 1 + 2^−1.5 (H[a] − H[b]) of two rows of the Hadamard `matrix`.

    The scale is (1 − f) 4/R. With no more PSUs than rows, a total's variance is ½ Σ (z_i − z_i+1)² round a circle.
    """
    order = len(matrix)
    first, second = assign_rows(strata.n_psus, order, assignment)
    pairs, row = np.unique(first * order + second, return_inverse=True)
    check_size(len(pairs), order, "Ask for fewer replicates.")
    deviations = factor_deviations(matrix, *np.divmod(pairs, order))
    note = "sdr measures differences between neighbours in the sort order, so it does not equal the Taylor variance."
    if len(strata) > 1:
        note += " Differences across the borders of strata count too, which overstates it when strata are small."
    return without_strata(deviations, row, strata, scale=4 / order, df=min(strata.n_psus, order) - 1, notes=(note,))


def factor_deviations(matrix: FloatArray, first: IntArray, second: IntArray) -> FloatArray:
    """Return the factors minus 1 of units with the given pairs of Hadamard rows."""
    return 2**-1.5 * (matrix[first] - matrix[second])


def assign_rows(n_units: int, order: int, assignment: RowAssignment) -> tuple[IntArray, IntArray]:
    """Return each unit's two Hadamard rows a and b, counted from 0.

    RA2 repeats (0, 1), (1, 2), ... (k − 1, 0). RA1 has b = a + d modulo k in cycle d = 1 ... k − 1, and restarts a
    closed loop at the lowest unused row. The last loop is closed early, so that a constant has no variance.
    """
    n_cycles = min(order - 1, -(-n_units // order)) if assignment == "ra1" else 1
    place = np.arange(order)
    cycles = []
    for step in range(1, n_cycles + 1):
        start, along = np.divmod(place, order // gcd(step, order))
        cycles.append([start, (start + along * step) % order, (start + (along + 1) * step) % order])
    start, first, second = np.concatenate(cycles, axis=1)[:, np.arange(n_units) % (n_cycles * order)]
    second[-1] = start[-1]
    if first[-1] == second[-1]:  # A loop of one unit would have no variance, so the unit joins the loop before.
        spare = min({0, 1, 2} - {first[-2], second[-2]})
        first[-1], second[-1], second[-2] = spare, second[-2], spare
    return first, second
