"""What the design tells the choice of figures: how large a core it can bear, and which columns follow its PSUs."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, cross, first_rows, nests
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
MOST_LEVELS = 24
CLUSTERED_DOMAINS = 5
_FEW_LEVELS = 6
_FEW_CONTRASTS = 3
_SAMPLE = 100_000


@dataclass(frozen=True)
class Guide:
    """The most features that are `safe` in the core, and the columns to steer by, the most clustered first.

    `following` names the columns that follow the PSUs or strata, and says of each whether it is constant within strata.
    `clustered` names some more. With no arguments but the first, a guide knows nothing of the design.
    """

    safe: int
    df: int = 0
    following: dict[str, bool] = field(default_factory=dict)
    clustered: Sequence[str] = ()


def read_guide(job: Job, tables: Sequence[Items], n_units: int) -> Guide:
    """Read the guide from the design of a file with `n_units` records or households that have a weight."""
    by_size = min(MOST_FEATURES, max(n_units // RECORDS_PER_FEATURE, FEWEST_FEATURES), n_units // 20)
    following = _following(job.design, tables)
    main = tables[0]
    clustered = by_clustering(main.data, job.design.psu, main.usable)
    clustered = [name for name in clustered if name not in following]
    safe = min(by_size, safe_core(job.design, _weighted_units(job), strata_known=_shows_strata(job.design, main)))
    return Guide(safe, nominal_df(job.design), following, clustered[:CLUSTERED_DOMAINS])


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
    cell: IntArray = np.zeros_like(stratum)
    for name in filter(main.is_released, map(str, main.data.columns)):
        with suppress(TypeError):  # Lists and other nested values.
            if nests(stratum, codes := main.data[name].array[rows].factorize()[0] + 1):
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


def _following(design: Design, tables: Sequence[Items]) -> dict[str, bool]:
    """Find the columns with few levels that follow the PSUs or strata. Those with the fewest levels come first."""
    found: dict[str, tuple[int, bool]] = {}
    for items in (each for each in tables if each.number == 0 or each.table.row is not None):
        rows = slice(None, None, 1 + len(items.data) // _SAMPLE)
        record = items.table.of_main(np.arange(design.n_records))[rows]
        for name in items.usable:
            values = items.data[name].array[rows]
            if name in found or len(values[:200].unique()) > MOST_LEVELS + 1:
                continue
            codes, levels = values.factorize()
            if not 2 <= len(levels) <= MOST_LEVELS:
                continue
            # The rows of one record are alike whatever the design, so one of them stands for all.
            kept = np.flatnonzero(codes >= 0)
            kept = kept if items.table.row is None else kept[first_rows(cross(record[kept]))]
            of_strata, of_psus = (_share_between(codes[kept], g[record[kept]]) for g in (design.stratum, design.psu))
            if max(of_strata, of_psus) >= FOLLOWS:
                found[name] = (len(levels), of_strata > 0.999)
    names = _without_groupings(tables[0], {name: levels for name, (levels, _) in found.items()})
    return {name: found[name][1] for name in sorted(names, key=lambda name: found[name][0])}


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
    group, n, width = pd.factorize(group)[0], len(codes), int(codes.max()) + 1
    sizes = np.bincount(group)
    if 3 * len(sizes) > n:  # Groups as small as households make most columns look constant.
        return 0.0
    table = np.bincount(group * width + codes, minlength=len(sizes) * width).reshape(-1, width)
    within = (n - (table**2 / sizes[:, None]).sum()) / (n - len(sizes))
    overall = (n - (table.sum(axis=0) ** 2).sum() / n) / (n - 1)
    return 1 - within / overall if overall > 0 else 0.0
