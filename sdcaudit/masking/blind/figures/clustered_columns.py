"""The released columns that differ most between PSUs or strata. They are steered by, though nobody named them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sdcaudit.arrays import IntArray, cross, first_rows, nests, share_between
from sdcaudit.columns import level_codes
from sdcaudit.design import Design
from sdcaudit.estimation.clustered import by_clustering
from sdcaudit.masking.blind.features.maker import FeatureMaker

FOLLOWS = 0.7
"""A column follows the design if the PSUs or strata account for this share of its variance."""
MOST_LEVELS, PSUS_PER_LEVEL = (24, 64), 3
"""Beyond the first number, levels must hold several PSUs each, or an amount of each PSU would be taken for a code."""
CLUSTERED_DOMAINS = 5
CLUSTERED_AMOUNT = 0.15
"""Slopes on an amount are steered if the PSUs account for this share of its variance."""
_FEW_LEVELS = 6
"""The differences between up to this many levels give those between groups of them closely enough."""
_LEAST_GROUP_SIZE = 3
"""Groups as small as households make most columns look constant."""
_SAMPLE = 100_000


class FollowingColumn(NamedTuple):
    """A column that follows the design: its number of levels, and whether it is constant within strata."""

    n_levels: int
    is_of_strata: bool


@dataclass(frozen=True)
class ClusteredColumns:
    """The columns `following` the design, the fewest levels first; then further `domains`, the most clustered first.

    `amounts` names the numbers that differ much between PSUs, so that slopes on them have large design effects.
    """

    following: dict[str, FollowingColumn] = field(default_factory=dict)
    domains: Sequence[str] = ()
    amounts: Sequence[str] = ()


def find_clustered_columns(design: Design, tables: Sequence[FeatureMaker]) -> ClusteredColumns:
    main, following = tables[0], _following(design, tables)
    domains = [name for name in by_clustering(main.data, design.psu, main.table.variables) if name not in following]
    return ClusteredColumns(following, domains[:CLUSTERED_DOMAINS], _clustered_amounts(design, main))


def spaced_rows(n_rows: int, most: int = _SAMPLE) -> slice:
    """Return up to `most` rows at even steps."""
    return slice(None, None, 1 + n_rows // most)


def _following(design: Design, tables: Sequence[FeatureMaker]) -> dict[str, FollowingColumn]:
    """Find the columns of the main and the linked tables that have few levels, and follow the PSUs or strata."""
    found: dict[str, FollowingColumn] = {}
    most = int(np.clip(design.n_psus // PSUS_PER_LEVEL, *MOST_LEVELS))
    for maker in (each for each in tables if each.number == 0 or each.table.row is not None):
        rows = spaced_rows(len(maker.data))
        record = maker.table.of_main(np.arange(design.n_records))[rows]
        groups = cross(design.stratum[record]), cross(design.psu[record])
        for name in maker.table.variables:
            values = maker.data[name].iloc[rows]
            if name in found or len(values.array[:200].unique()) > most + 1:
                continue
            codes, levels = level_codes(values)
            if not 2 <= len(levels) <= most:
                continue
            known: IntArray = np.flatnonzero(codes >= 0)
            if maker.table.row is not None:  # A record's rows are alike whatever the design, so one stands for all.
                known = known[first_rows(cross(record[known]))]
            of_strata, of_psus = (_levels_between(codes[known], group[known]) for group in groups)
            if max(of_strata, of_psus) >= FOLLOWS:
                found[name] = FollowingColumn(len(levels), of_strata > 0.999)
    names = _without_groupings(tables[0], {name: levels for name, (levels, _) in found.items()})
    return {name: found[name] for name in sorted(names, key=lambda name: found[name].n_levels)}


def _without_groupings(main: FeatureMaker, n_levels: dict[str, int]) -> list[str]:
    """Leave out copies, and columns that only group the few levels of another: its differences imply theirs."""
    rows = spaced_rows(len(main.data))
    codes = {name: main.data[name].array[rows].factorize()[0] + 1 for name in n_levels if main.is_released(name)}
    kept: list[str] = []
    for name in sorted(n_levels, key=lambda name: -n_levels[name]):
        finer = (other for other in kept if other in codes and n_levels[other] <= max(_FEW_LEVELS, n_levels[name]))
        if name not in codes or not any(nests(cross(codes[other]), codes[name]) for other in finer):
            kept.append(name)
    return kept


def _levels_between(codes: IntArray, group: IntArray) -> float:
    """Return `share_between` for the indicators of all levels together, from the table of groups by levels."""
    if not _has_large_groups(group):
        return 0.0
    n, width = len(codes), int(codes.max()) + 1
    table = np.bincount(group * width + codes, minlength=(group.max() + 1) * width).reshape(-1, width)
    table = table[table.any(axis=1)]
    within = (n - (table**2 / table.sum(axis=1, keepdims=True)).sum()) / (n - len(table))
    overall = (n - (table.sum(axis=0) ** 2).sum() / n) / (n - 1)
    return 1 - within / overall if overall > 0 else 0.0


def _clustered_amounts(design: Design, main: FeatureMaker) -> list[str]:
    """Return the amounts that differ much between PSUs, those that differ most first."""
    rows, shares = spaced_rows(len(main.data)), {}
    for name in filter(main.is_amount, main.table.variables):
        values = main.mean_items(name)[0].column.read(rows)[0].astype(np.float64)
        is_known = ~np.isnan(values)
        if _has_large_groups(psu := design.psu[rows][is_known]):
            shares[name] = share_between(values[is_known], psu)
    return sorted((name for name in shares if shares[name] >= CLUSTERED_AMOUNT), key=lambda name: -shares[name])


def _has_large_groups(group: IntArray) -> bool:
    return 0 < _LEAST_GROUP_SIZE * int(np.count_nonzero(np.bincount(group))) <= len(group)
