"""What the design tells the choice of figures: how large a core it can bear, and which columns follow its PSUs."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows, nests
from sdcaudit.columns import level_codes
from sdcaudit.design import Design
from sdcaudit.estimation.clustered import by_clustering
from sdcaudit.estimation.variance import nominal_df
from sdcaudit.masking.blind.items import Items
from sdcaudit.masking.blind.settings import FEWEST_FEATURES, MOST_FEATURES, RECORDS_PER_FEATURE
from sdcaudit.masking.job import Job

SMALL_PSU = 0.05
"""The core is limited by the size of a small PSU: one with this share of the PSUs below it."""
FOLLOWS = 0.7
"""A column follows the PSUs or strata if they account for this share of its variance."""
MOST_LEVELS, PSUS_PER_LEVEL = (24, 64), 3
"""Beyond the first number, levels must hold several PSUs each, or an amount of each PSU would be taken for a code."""
CLUSTERED_DOMAINS = 5
CLUSTERED_AMOUNT = 0.15
"""Slopes on an amount are steered if the PSUs account for this share of its variance."""
_FEW_LEVELS = 6
_FEW_CONTRASTS = 3
_SAMPLE, _GLANCE = 100_000, 2_000


class Following(NamedTuple):
    """A column that follows the design: its number of levels, and whether it is constant within strata."""

    n_levels: int
    is_of_strata: bool


@dataclass(frozen=True)
class Guide:
    """The most features that are `safe` in the core, and the columns to steer by, the most clustered first.

    `following` names the columns that follow the PSUs or strata, `clustered` some more, and `amounts` the numbers whose
    slopes are clustered. With no arguments but the first, a guide knows nothing of the design.
    """

    safe: int
    df: int = 0
    following: dict[str, Following] = field(default_factory=dict)
    clustered: Sequence[str] = ()
    amounts: Sequence[str] = ()


def read_guide(job: Job, tables: Sequence[Items], n_units: int) -> Guide:
    """Read the guide from the design of a file with `n_units` records or households that have a weight."""
    by_size = min(MOST_FEATURES, max(n_units // RECORDS_PER_FEATURE, FEWEST_FEATURES), n_units // 20)
    following = _following(job.design, tables)
    main = tables[0]
    clustered = by_clustering(main.data, job.design.psu, main.usable)
    clustered = [name for name in clustered if name not in following]
    safe = min(by_size, safe_core(job.design, _weighted_units(job), strata_known=_shows_strata(job.design, main)))
    return Guide(
        safe, nominal_df(job.design), following, clustered[:CLUSTERED_DOMAINS], _clustered_amounts(job.design, main)
    )


def safe_core(design: Design, units: IntArray, *, strata_known: bool = False) -> int:
    """Return the largest core whose covariance cannot be solved for the PSUs. `units` has one record of each unit.

    A core of k features tells about k × min(k, df) numbers. Intruders fail while these are fewer than m × df, where m
    counts the units in a PSU. If the release shows the strata, each can be solved by itself, and a third as many
    features are safe. The limit is rounded down to a multiple of 5, so that it does not tell m.
    """
    sizes = np.bincount(design.psu[units], minlength=design.n_psus)[design.fraction[design.psu_stratum] < 1]
    small = float(np.quantile(sizes[sizes > 0], SMALL_PSU, method="lower")) if sizes.any() else 0.0
    limit = int(max(small, np.sqrt(small * nominal_df(design)))) if not strata_known else int(small / 3)
    return limit - limit % 5 if limit > 5 else limit


def _shows_strata(design: Design, main: Items) -> bool:
    """Whether the released columns that are constant within strata leave many records in groups with few contrasts."""
    rows = slice(None, None, 1 + len(main.data) // _SAMPLE)
    stratum = cross(design.stratum[rows])
    glance = slice(None, None, 1 + len(stratum) // _GLANCE)
    cell: IntArray = np.zeros_like(stratum)
    for name in filter(main.is_released, map(str, main.data.columns)):
        with suppress(TypeError):  # Lists and other nested values.
            values = main.data[name].array[rows]
            if nests(stratum[glance], values[glance].factorize()[0]) and nests(stratum, codes := values.factorize()[0]):
                cell = cross(cell, codes)
    leaders = first_rows(stratum)
    df = np.bincount(cell[leaders], design.psus_per_stratum[design.stratum[rows][leaders]] - 1)
    return bool(cell.any() and np.mean(df[cell] <= _FEW_CONTRASTS) > 0.25)


def _weighted_units(job: Job) -> IntArray:
    """Return one record of each household, or each record, that has a weight in any table."""
    has_weight = np.zeros(job.design.n_records, dtype=bool)
    for table in job.tables:
        has_weight[table.weight > 0 if table.row is None else table.row[table.weight > 0]] = True
    rows = np.flatnonzero(has_weight)
    return rows if job.household is None or not len(rows) else rows[first_rows(cross(job.household[rows]))]


def _following(design: Design, tables: Sequence[Items]) -> dict[str, Following]:
    """Find the columns with few levels that follow the PSUs or strata. Those with the fewest levels come first."""
    found: dict[str, Following] = {}
    most = int(np.clip(design.n_psus // PSUS_PER_LEVEL, *MOST_LEVELS))
    for items in (each for each in tables if each.number == 0 or each.table.row is not None):
        rows = slice(None, None, 1 + len(items.data) // _SAMPLE)
        record = items.table.of_main(np.arange(design.n_records))[rows]
        groups = cross(design.stratum[record]), cross(design.psu[record])
        for name in items.usable:
            values = items.data[name].iloc[rows]
            if name in found or len(values.array[:200].unique()) > most + 1:
                continue
            codes, levels = level_codes(values)
            if not 2 <= len(levels) <= most:
                continue
            # The rows of one record are alike whatever the design, so one of them stands for all.
            if items.table.row is not None:
                known = np.flatnonzero(codes >= 0)
                codes = np.where(np.isin(np.arange(len(codes)), known[first_rows(cross(record[known]))]), codes, -1)
            of_strata, of_psus = (_share_between(codes, group) for group in groups)
            if max(of_strata, of_psus) >= FOLLOWS:
                found[name] = Following(len(levels), of_strata > 0.999)
    names = _without_groupings(tables[0], {name: levels for name, (levels, _) in found.items()})
    return {name: found[name] for name in sorted(names, key=lambda name: found[name].n_levels)}


def _without_groupings(main: Items, n_levels: dict[str, int]) -> list[str]:
    """Leave out copies, and columns that only group the few levels of another: its differences imply theirs."""
    rows = slice(None, None, 1 + len(main.data) // _SAMPLE)
    codes = {name: main.data[name].array[rows].factorize()[0] + 1 for name in n_levels if main.is_released(name)}
    kept: list[str] = []
    for name in sorted(n_levels, key=lambda name: -n_levels[name]):
        finer = (other for other in kept if other in codes and n_levels[other] <= max(_FEW_LEVELS, n_levels[name]))
        if name not in codes or not any(nests(cross(codes[other]), codes[name]) for other in finer):
            kept.append(name)
    return kept


def _share_between(codes: IntArray, group: IntArray) -> float:
    """Return the share of the variance of the levels' indicators that lies between groups, less what chance gives."""
    width = int(codes.max()) + 2
    table = np.bincount(group * width + codes + 1, minlength=(group.max() + 1) * width).reshape(-1, width)[:, 1:]
    return _explained(table, table.sum(axis=1), float(table.sum()))


def _clustered_amounts(design: Design, main: Items) -> list[str]:
    """Return the amounts that differ much between PSUs, those that differ most first."""
    rows = slice(None, None, 1 + len(main.data) // _SAMPLE)
    psu, shares = cross(design.psu[rows]), {}
    for name in filter(main.is_amount, main.usable):
        values = main.of_mean(name)[0].column.read(rows)[0].astype(np.float64)
        is_known = ~np.isnan(values)
        values = values[is_known] - values[is_known].mean() if is_known.any() else values[is_known]
        sums, sizes = np.bincount(psu[is_known], values), np.bincount(psu[is_known])
        shares[name] = _explained(sums[:, None], sizes, float(values @ values))
    return sorted((name for name in shares if shares[name] >= CLUSTERED_AMOUNT), key=lambda name: -shares[name])


def _explained(sums: FloatArray | IntArray, sizes: IntArray, squares: float) -> float:
    """Return the adjusted R² of groups with these `sizes`, from their `sums` and the sum of all `squares`."""
    n, n_groups = sizes.sum(), np.count_nonzero(sizes)
    if 3 * n_groups > n or n < 2:  # Groups as small as households make most columns look constant.
        return 0.0
    within = (squares - (sums**2 / np.maximum(sizes, 1)[:, None]).sum()) / (n - n_groups)
    overall = (squares - (sums.sum(axis=0) ** 2).sum() / n) / (n - 1)
    return 1 - within / overall if overall > 0 else 0.0
