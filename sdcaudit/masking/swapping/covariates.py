"""Covariates that a balanced swap keeps in balance between PSUs, beside the statistics that it steers.

All derive from the steered columns and the weight. There are three kinds:

- *Shapes:* principal components of the variables and of the indicators of their gaps, categories and outer quarters.
- *Profiles:* principal components of the means in the PSU that a mover comes from. With the shapes, they keep the
  standard errors of statistics that nobody named, as far as something steered predicts these.
- *Discriminants* of the PSUs. They hide the movers: those who arrive in a PSU look like those who left it.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, group_sums
from sdcaudit.design import Design
from sdcaudit.estimation.statistics import Statistic
from sdcaudit.estimation.terms import TermReader
from sdcaudit.masking.swapping.destinations import LEVEL_SHARE, MoverScores
from sdcaudit.masking.swapping.units import SwapUnits

SHAPE_COMPONENTS, PROFILE_COMPONENTS, DISCRIMINANT_COMPONENTS = 60, 20, 20
# Each kind's part in the loss, beside that of the named statistics' contrasts.
SHAPE_BALANCE, PROFILE_BALANCE, DISCRIMINANT_BALANCE = 0.6, 1.5, 0.6
STRATUM_IN_PROFILE = 0.3
FEW_LEVELS, RARE = 10, 0.02
"""A variable with so few levels gives an indicator for each that holds more than this share of the records."""
_SAMPLE = 4_000
"""Principal components are found from about this many records."""
_WIDE = 2_000
_RIDGE = 0.05


def with_covariates(
    steered: MoverScores,
    design: Design,
    data: pd.DataFrame,
    statistics: Sequence[Statistic],
    units: SwapUnits,
    movers: IntArray,
) -> MoverScores:
    """Add the covariates to the scores of the steered statistics."""
    slot = units.slots(movers)
    # Where the movers are few, others help to learn the directions from.
    is_used = (slot < len(movers)) | (np.arange(len(slot)) % -(-len(slot) // (3 * _SAMPLE)) == 0)
    rows = np.flatnonzero(is_used & (design.weight > 0))
    weight = design.weight[rows]
    names = list(dict.fromkeys(name for statistic in statistics for name in statistic.columns))
    shapes = _standard_shapes(data[names].iloc[rows], statistics, weight)
    some = slice(None, None, -(-len(rows) // _SAMPLE))
    axes = _main_axes(shapes[some] * np.sqrt(weight[some, None] / weight.sum(), dtype=np.float32), SHAPE_COMPONENTS)
    shape = group_sums(slot[rows], shapes @ axes * weight[:, None], len(movers) + 1)[:-1]
    discriminants = group_sums(slot[rows], _discriminants(shapes, weight, design.psu[rows]), len(movers) + 1)[:-1]
    profile = units.sums(design.weight)[movers, None] * _psu_profiles(steered, design)[units.home[movers]]

    size = np.einsum("mv,mv,v->", steered.movers, steered.movers, steered.balance)
    kinds = shape, profile, discriminants
    counts = [kind.shape[1] for kind in kinds]
    balance = np.repeat([SHAPE_BALANCE, PROFILE_BALANCE, DISCRIMINANT_BALANCE], counts)
    # Variances depend on contrasts inside strata alone, while a mover can look odd in its whole stratum.
    level = balance * np.repeat([LEVEL_SHARE, LEVEL_SHARE, 2], counts)
    return MoverScores(
        movers=np.hstack([steered.movers, *(_scaled(kind, size) for kind in kinds)], dtype=np.float32),
        totals=np.pad(steered.totals, ((0, 0), (0, len(balance)))),
        hold=np.pad(steered.hold, (0, len(balance))),
        balance=np.concatenate([steered.balance, balance]),
        level=np.concatenate([steered.level, level]),
    )


def _scaled(values: FloatArray, sum_of_squares: float) -> FloatArray:
    return values * np.sqrt(sum_of_squares / (np.sum(values**2) or 1))


def _psu_profiles(steered: MoverScores, design: Design) -> FloatArray:
    """Return the PSUs' main components: how each differs from its stratum, and in part how its stratum differs."""
    totals = (steered.totals * np.sqrt(steered.hold))[:, 1:]
    weights = np.bincount(design.psu, design.weight)[:, None]
    totals = np.divide(totals, weights, out=np.zeros_like(totals), where=weights > 0)
    totals = totals / np.maximum(np.linalg.norm(steered.movers[:, 1:], axis=0), 1e-12)
    totals -= totals.mean(axis=0)
    means = group_sums(design.psu_stratum, totals, design.n_strata) / design.psus_per_stratum[:, None]
    profile = totals - (1 - STRATUM_IN_PROFILE) * means[design.psu_stratum]
    return profile @ _main_axes(profile, PROFILE_COMPONENTS)


def _discriminants(shapes: FloatArray, weight: FloatArray, psu: IntArray) -> FloatArray:
    """Return Fisher's discriminants of the PSUs, a row per record, each scaled by how well it tells them apart."""
    from scipy.linalg import solve_triangular

    points = np.column_stack([shapes, pd.Series(weight).rank(pct=True).to_numpy(np.float32)])
    points -= points.mean(axis=0)
    points /= np.maximum(points.std(axis=0), 1e-6)
    psu = pd.factorize(psu)[0]
    sizes = np.bincount(psu)
    between = group_sums(psu, points, len(sizes)) / np.sqrt(sizes[:, None] * len(points))
    total = (points.T @ points).astype(np.float64) / len(points) + _RIDGE * np.eye(points.shape[1])
    root = np.linalg.cholesky(total)
    white = solve_triangular(root, between.T, lower=True).T
    axes = _main_axes(white, min(DISCRIMINANT_COMPONENTS, len(sizes) - 1))
    explained = np.sum((white @ axes) ** 2, axis=0)
    return points @ (solve_triangular(root.T, axes) * np.sqrt(explained / (1 - explained))).astype(np.float32)


def _standard_shapes(data: pd.DataFrame, statistics: Sequence[Statistic], weight: FloatArray) -> FloatArray:
    """Return the standardised variables and their indicators, a row per record."""
    reader, share = TermReader(data), weight / weight.sum()
    columns = {}
    for statistic in statistics:
        for column in _shapes(reader.values(statistic.terms[0]), share):
            centred = column - share @ column
            if (spread := np.sqrt(share @ centred**2)) > 1e-9 * np.abs(column).max():
                standard = (centred / spread).astype(np.float32)
                columns[hash(standard.tobytes())] = standard  # Many variables are missing in the same records.
    return np.array(list(columns.values()), dtype=np.float32).reshape(-1, len(data)).T


def _shapes(values: FloatArray, share: FloatArray) -> Iterator[FloatArray]:
    """Yield a variable, who has it, and who is at each of its few levels or else in each outer quarter."""
    present = ~np.isnan(values)
    if not present.any():
        return
    yield np.where(present, values, np.average(values[present], weights=share[present]))
    yield present * 1.0
    levels = np.unique(values[present])
    if len(levels) > FEW_LEVELS:
        yield from (values > np.quantile(values[present], [0.25, 0.75])[:, None]) * 1.0
    elif len(levels) > 2:
        yield from (column * 1.0 for column in values == levels[:, None] if column.mean() > RARE)


def _main_axes(points: FloatArray, count: int) -> FloatArray:
    """Return the directions in which the rows spread most, a column each."""
    if points.shape[1] <= _WIDE:
        return np.linalg.eigh(points.T @ points)[1][:, ::-1][:, :count]
    from scipy.linalg import eigh

    # Work from the rows, which do not grow with the columns, and find only the leading vectors.
    leading = eigh(points @ points.T, subset_by_index=[max(len(points) - max(count, 1), 0), len(points) - 1])[1]
    return np.linalg.qr(points.T @ leading[:, ::-1])[0][:, :count]
