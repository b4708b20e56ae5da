"""Algorithms that put variance strata into groups of even variance (Lu 2004, chapters 3 and 4)."""

from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.masking.combining.group_df import VarianceStrata

# Polishing looks at the largest strata only, which hold nearly all of the imbalance. This bounds its time.
POLISHED_STRATA = 1200
POLISH_SWEEPS = 8


@dataclass(frozen=True, eq=False)
class Goal:
    """What a grouping maximises: the mean of the domains' df under `weights`, which sum to 1, or their minimum."""

    weights: FloatArray
    minimum: bool = False

    def __call__(self, df: FloatArray) -> FloatArray:
        mean = df @ self.weights
        # Most choices leave the worst domain untouched, so the mean has to break the ties.
        return df.min(axis=-1) + 1e-3 * mean if self.minimum else mean


@dataclass(frozen=True, eq=False)
class Groups:
    """The groups to be filled: the cell of each, and the fewest and most strata that it may hold."""

    cell: IntArray
    fewest: IntArray
    most: IntArray

    @classmethod
    def of(cls, strata: VarianceStrata, allotment: IntArray, *, min_strata: int, equal_sizes: bool) -> "Groups":
        cell = np.repeat(np.arange(len(allotment)), allotment)
        sizes, count = strata.cell_sizes[cell], allotment[cell]
        return cls(cell, np.minimum(min_strata, sizes // count), -(-sizes // count) if equal_sizes else sizes)


def allot_groups(strata: VarianceStrata, n_groups: int, min_strata: int) -> IntArray:
    """Share the groups among the cells: one each, then each next one where it lowers Σ S² most."""
    load = np.sum(strata.group_totals(strata.cell) ** 2, axis=1) / strata.cell_df
    allotment = np.ones(len(load), dtype=np.int64)
    for _ in range(n_groups - len(load)):
        gain = np.where(allotment < strata.cell_sizes, load / (allotment * (allotment + 1)), -1)
        roomy = allotment < strata.cell_sizes // min_strata
        allotment[np.argmax(np.where(roomy, gain, -1) if roomy.any() else gain)] += 1
    return allotment


def semi_ascending(strata: VarianceStrata, groups: Groups, goal: Goal) -> IntArray:
    """Lee's SAOA: sort the strata ascending, reverse the upper half, and deal them out."""
    group = np.empty(len(strata.a), dtype=np.int64)
    ascending = np.argsort(strata.a @ goal.weights, kind="stable")
    for cell in range(len(strata.cell_sizes)):
        members = ascending[strata.cell[ascending] == cell]
        lower = (len(members) + 1) // 2
        dealt = np.concatenate([members[:lower], members[lower:][::-1]])
        group[dealt] = np.resize(np.flatnonzero(groups.cell == cell), len(members))
    return group


def largest_first(strata: VarianceStrata, groups: Groups, goal: Goal) -> IntArray:
    """Algorithms 1 to 4: take the strata largest first, and give each to the group that maximises the goal."""
    group = np.empty(len(strata.a), dtype=np.int64)
    totals = np.zeros((len(groups.cell), strata.a.shape[1]))
    sizes = np.zeros(len(groups.cell), dtype=np.int64)
    placed, squares = np.zeros((2, strata.a.shape[1]))
    cell_groups = [np.flatnonzero(groups.cell == cell) for cell in range(len(strata.cell_sizes))]
    unplaced = strata.cell_sizes.copy()
    for stratum in np.argsort(-strata.a @ goal.weights, kind="stable"):
        a, cell = strata.a[stratum], strata.cell[stratum]
        choices = _open_groups(cell_groups[cell], sizes, groups, int(unplaced[cell]))
        placed += a
        trial = squares + strata.excess[stratum] + a * (2 * totals[choices] + a) / strata.cell_df[cell]
        # A domain that no placed stratum has touched yet must not count as the worst one.
        df = np.divide(placed**2, trial, out=np.full_like(trial, len(sizes)), where=trial > 0)
        best = int(np.argmax(goal(df)))
        group[stratum], squares = choices[best], trial[best]
        totals[choices[best]] += a
        sizes[choices[best]] += 1
        unplaced[cell] -= 1
    return group


def _open_groups(candidates: IntArray, sizes: IntArray, groups: Groups, unplaced: int) -> IntArray:
    """Return the groups that may take the next stratum of their cell."""
    held = sizes[candidates]
    if held[-1] == 0:
        return candidates[held == 0][:1]
    lacking = np.maximum(groups.fewest[candidates] - held, 0)
    return candidates[lacking > 0] if lacking.sum() >= unplaced else candidates[held < groups.most[candidates]]


def polish(strata: VarianceStrata, groups: Groups, goal: Goal, group: IntArray) -> IntArray:
    """Move a stratum to another group, or exchange two, for as long as that raises the goal."""
    group = group.copy()
    largest = np.argsort(-strata.a @ goal.weights, kind="stable")[:POLISHED_STRATA]
    totals, sizes = strata.group_totals(group), np.bincount(group)
    squares = 1 / strata.df(group)
    # A move is an exchange with an empty stratum, of which each group has one.
    partner_a = np.vstack([strata.a[largest], np.zeros_like(totals)])
    partner_group = np.concatenate([group[largest], np.arange(len(totals))])
    partner_cell = groups.cell[partner_group]
    for _ in range(POLISH_SWEEPS):
        before = goal(1 / squares)
        for index, stratum in enumerate(largest):
            home, cell = partner_group[index], strata.cell[stratum]
            allowed = (partner_cell == cell) & (partner_group != home)
            allowed[len(largest) :] &= (sizes < groups.most) & (sizes[home] > groups.fewest[home])
            shift = strata.a[stratum] - partner_a
            trial = squares + 2 / strata.cell_df[cell] * shift * (totals[partner_group] - totals[home] + shift)
            value = np.where(allowed, goal(1 / np.maximum(trial, 1e-300)), -np.inf)
            best = int(np.argmax(value))
            if value[best] <= goal(1 / squares) * (1 + 1e-12):
                continue
            target = partner_group[index] = partner_group[best]
            totals[home] -= shift[best]
            totals[target] += shift[best]
            squares = trial[best]
            if best < len(largest):
                partner_group[best] = home
            else:
                sizes[[home, target]] += [-1, 1]
        if goal(1 / squares) < before * (1 + 1e-4):
            break
    group[largest] = partner_group[: len(largest)]
    return group
