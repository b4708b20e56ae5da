"""Recovering the strata from the quadratic form of the variance.

With d = factors − 1, the variance of a total is a sum over pairs of PSUs weighted by Σ_r c_r d_ir d_jr. That is 0
across strata and negative inside one, and the d of a stratum sum to zero. So weights that give the exact variance
show the strata. Candidates come from linking units, and only a group that sums to zero is believed.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.attack.clustering.clarity import ClusterMeans
from sdcaudit.attack.clustering.geometry import small_blocks, unit_rows
from sdcaudit.attack.clustering.merging import chance_radius
from sdcaudit.attack.clustering.transform import FEWEST_TO_CENTRE

MOST_UNITS = 6000
# The squared length left when a stratum's unit-length rows are summed. One member too few or too many leaves 1.
LEFT_OVER = 0.5


@dataclass(frozen=True, eq=False)
class RecoveredStrata:
    """Each unit's stratum, or −1. If none was found, `reason` says why; `is_single` if all units act as one."""

    of_unit: IntArray
    reason: str = ""
    is_single: bool = False

    @classmethod
    def none(cls, n_units: int, reason: str = "", *, is_single: bool = False) -> "RecoveredStrata":
        return cls(np.full(n_units, -1), reason, is_single)

    @property
    def count(self) -> int:
        return int(self.of_unit.max(initial=-1)) + 1


def recover_strata(units: ClusterMeans) -> RecoveredStrata:
    """Link the units into strata, where the weights allow it."""
    n_units, n_replicates = units.factors.shape
    if n_units > MOST_UNITS:
        return RecoveredStrata.none(n_units, f"there are more than {MOST_UNITS:,} clusters to link")
    if n_replicates < FEWEST_TO_CENTRE:
        return RecoveredStrata.none(n_units, "there are too few replicates")
    departures = units.factors - 1
    lengths = np.linalg.norm(departures, axis=1)
    varied = np.flatnonzero(lengths > 0.3 * np.quantile(lengths, 0.9))
    parent = _parents(unit_rows(departures[varied]), units.sizes[varied])
    distinct = varied[parent == np.arange(len(varied))]
    if len(distinct) < 2:
        return RecoveredStrata.none(n_units, "the factors hardly vary")

    tolerance = min(LEFT_OVER, 2 * chance_radius(len(distinct), n_replicates))
    attempts = [_link(each, tolerance) for each in _denoised(departures[distinct])]
    strata = np.full(n_units, -1)
    strata[distinct] = max(attempts, key=lambda attempt: (attempt.max() > 0, (attempt >= 0).sum()))
    strata[varied] = strata[varied[parent]]
    if strata.max() > 0:
        return RecoveredStrata(strata)
    if (strata[distinct] == 0).all():
        return RecoveredStrata.none(n_units, "they treat all units as one stratum", is_single=True)
    return RecoveredStrata.none(n_units, "no group of clusters has factors that sum to a constant")


def _parents(directions: FloatArray, sizes: IntArray) -> IntArray:
    """Point each fragment at the cluster that it broke from, and every other unit at itself."""
    parent, small, large = np.arange(len(sizes)), np.flatnonzero(sizes <= 3), np.flatnonzero(sizes >= 10)
    is_alike = (directions[small] @ directions[large].T > 0.6) & (10 * sizes[small, None] <= sizes[large])
    if (is_fragment := is_alike.any(axis=1)).any():
        parent[small[is_fragment]] = large[(is_alike[is_fragment] * sizes[large]).argmax(axis=1)]
    return parent


def _denoised(departures: FloatArray) -> Iterator[FloatArray]:
    """Yield the departures as they are and, for a reweighted jackknife, without the small ones."""
    yield departures
    heights = np.abs(departures)
    noise = 1.5 * np.median(heights, axis=1, keepdims=True)
    if (heights.max(axis=1, keepdims=True) > 5 * noise).all() and noise.max() > 1e-3:
        yield np.where(heights > np.minimum(0.3, 5 * noise), departures, 0) + 1e-9


def _link(departures: FloatArray, tolerance: float) -> IntArray:
    """Return each unit's stratum or −1. Each way of finding candidates works on the units that are left."""
    rows = unit_rows(departures)
    strata = np.full(len(rows), -1)
    # Opposed pairs come first: they are the usual case, and leave fewer units for the replicates to tell apart.
    for candidates in (_opposed_pairs, _null_space_groups, _opposed_groups):
        left = np.flatnonzero(strata < 0)
        if len(left) < 2:
            break
        # Calibration shifts all units alike, while the true departures of whole strata average zero.
        part = rows[left] - (rows[left].mean(axis=0) if len(left) >= 20 else 0)
        for group in candidates(part):
            if (strata[left[group]] < 0).all() and _is_stratum(part[group], tolerance):
                strata[left[group]] = strata.max() + 1
    return strata


def _is_stratum(rows: FloatArray, tolerance: float) -> bool:
    """Say whether the rows sum to zero, while no part of them does."""
    n_units, n_replicates = rows.shape
    if not 2 <= n_units <= n_replicates + 1 or (rows.sum(axis=0) ** 2).sum() > tolerance:
        return False
    # A second small eigenvalue is a second stratum, unless random factors would spread the eigenvalues that far.
    values = np.linalg.eigvalsh(rows @ rows.T)[1:]
    is_jackknife = np.median(np.abs(rows).max(axis=1)) > 0.6
    usual = np.median(values) * (1 if is_jackknife else (1 - np.sqrt((n_units - 1) / n_replicates)) ** 2)
    return bool(values[0] > max(0.1, 0.5 * usual))


def _opposed_pairs(rows: FloatArray) -> Iterator[IntArray]:
    """Yield the pairs of units that are each other's most opposed."""
    rows = rows.astype(np.float32)
    partner = np.concatenate([(rows[part] @ rows.T).argmin(axis=1) for part in small_blocks(len(rows), 1000)])
    each = np.arange(len(rows))
    return (np.array([unit, partner[unit]]) for unit in np.flatnonzero((partner[partner] == each) & (each < partner)))


def _null_space_groups(rows: FloatArray) -> Iterator[IntArray]:
    """Yield groups from the null space of the quadratic form, which the strata's indicators span.

    This separates large strata, whose members' cosines of −1/(n − 1) drown in a bootstrap's sampling error.
    """
    if len(rows) > 2 * rows.shape[1]:
        return
    values, vectors = np.linalg.eigh(rows @ rows.T)
    gaps = np.diff(np.log(np.maximum(values[: len(rows) // 2 + 1], 0) + 1e-3))
    for last in np.argsort(-gaps)[:2]:
        basis = unit_rows(vectors[:, : last + 1])
        yield from _components(basis @ basis.T > 0.7)


def _opposed_groups(rows: FloatArray) -> Iterator[IntArray]:
    """Yield groups linked by negative cosines, from the most negative links to the least."""
    rows, left = rows.astype(np.float32), np.arange(len(rows))
    for threshold in (0.42, 0.35, 0.29, 0.22, 0.18, 0.14, 0.11, 0.08, 0.05, 0.03):
        some = rows[left]
        is_linked = np.vstack([some[part] @ some.T < -threshold for part in small_blocks(len(left), 1000)])
        # A stratum has at most one unit more than there are replicates, and weaker links only make a group larger.
        if not (groups := [left[group] for group in _components(is_linked) if len(group) <= rows.shape[1] + 1]):
            return
        yield from groups
        left = np.concatenate(groups)


def _components(is_linked: BoolArray) -> list[IntArray]:
    from scipy.sparse import csgraph, csr_array

    labels = csgraph.connected_components(csr_array(is_linked), directed=False)[1]
    return list(pd.Series(labels).groupby(labels).indices.values())
