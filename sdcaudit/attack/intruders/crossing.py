"""Crossing: an outsider splits each recovered cluster by a released column, such as region.

A pseudo-PSU that joins PSUs of different regions falls apart again, and a swapped record stands out from its hosts.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, cross
from sdcaudit.attack.case import Case
from sdcaudit.attack.findings import NOTICEABLE, Finding, Intruder
from sdcaudit.attack.scoring.scores import Overlap
from sdcaudit.columns import cell_codes, find_columns
from sdcaudit.errors import listing, percent

# Sets of so many columns at most are tried, from among those that gain most alone.
MOST_CROSSED, SHORTLIST = 3, 6
# A column must raise the exposure by this much to count as undoing any masking.
LEAST_GAIN = 0.02
RANKING = ["column", "levels", "alone", "crossed", "gain"]

CROSSING = Intruder(
    "crossing",
    "Crossing with released columns",
    "replicates",
    "Combine strata and swap records only within the values of these columns, or coarsen or withhold the columns.",
)
COLUMNS = Intruder(
    "released_columns",
    "Released columns alone",
    "released columns",
    "No masking of the weights changes this. If it is more than was meant to be public, coarsen or withhold it.",
)


@dataclass(frozen=True, eq=False)
class Crossing:
    """The findings on the columns `crossed` and `alone`, their `ranking`, and the `best` set to cross with."""

    crossed: Finding
    alone: Finding
    ranking: pd.DataFrame
    best: tuple[str, ...] = ()


def refine(clusters: IntArray, *cells: IntArray) -> IntArray:
    """Split the clusters by the cells. A record without a cluster stays without."""
    if not cells:
        return clusters
    refined = np.full(len(clusters), -1)
    is_known = clusters >= 0
    refined[is_known] = cross(clusters[is_known], *(codes[is_known] for codes in cells))
    return refined


def crossing(case: Case) -> Finding:
    return case.shared(cross_columns).crossed


def released_columns(case: Case) -> Finding:
    return case.shared(cross_columns).alone


def cross_columns(case: Case) -> Crossing:
    """Try every categorical column and those that the user named, and then sets of the best."""
    asked_for = find_columns(case.released.columns, case.settings.cross)
    named = {name: cell_codes(case.released, [name]) for name in asked_for}
    candidates = case.categories | named
    if case.psu is None or not candidates:
        return _unscored(case, named)

    def crossed_exposure(names: Iterable[str]) -> float:
        if not case.has_clusters:
            return 0.0
        cell = cross(*(candidates[name] for name in names))
        return case.exposure(refine(case.clusters, cell), within=cell)

    start, rows = case.exposure(case.clusters), []
    for name, codes in candidates.items():
        by_itself, crossed = case.exposure(codes), crossed_exposure([name])
        rows.append((name, np.count_nonzero(np.bincount(codes)), by_itself, crossed, crossed - start))
    ranking = pd.DataFrame(rows, columns=RANKING).sort_values(["gain", "alone"], ascending=False, ignore_index=True)

    best, reached = _forward_selection(crossed_exposure, list(ranking["column"][:SHORTLIST]), start)
    if named and crossed_exposure(named) > max(start + LEAST_GAIN, reached):
        best = tuple(named)
    worst = str(ranking["column"][ranking["alone"].idxmax()])
    scored = case.score(candidates[worst])
    alone = COLUMNS.scored(scored, f"Without any weight, the most telling column, {worst}, {scored}.", (worst,))
    return Crossing(_crossing_finding(case, {name: candidates[name] for name in best}, start), alone, ranking, best)


def _forward_selection(
    exposure: Callable[[tuple[str, ...]], float], names: list[str], start: float
) -> tuple[tuple[str, ...], float]:
    """Add columns one at a time while that raises the exposure. Return them, and the exposure that they reach."""
    chosen: tuple[str, ...] = ()
    reached = start
    while len(chosen) < min(MOST_CROSSED, len(names)):
        options = {(*chosen, name): exposure((*chosen, name)) for name in names if name not in chosen}
        best = max(options, key=options.__getitem__)
        if options[best] < reached + LEAST_GAIN:
            break
        chosen, reached = best, options[best]
    return chosen, reached


def _crossing_finding(case: Case, cells: dict[str, IntArray], start: float) -> Finding:
    if not case.has_clusters:
        return CROSSING.reports("not applicable", "There are no clusters to cross.")
    if not cells:
        why = "they are as good as pure already" if start > 1 - NOTICEABLE / 2 else "none makes them purer"
        return CROSSING.reports("nothing found", f"No released column adds to the clusters: {why}.")
    cell = cross(*cells.values())
    scored = case.score(refine(case.clusters, cell), within=cell)
    text = (
        f"Splitting the clusters by {listing(cells)} {scored} with those columns known. "
        f"That raises the exposure from {percent(start)} to {percent(scored.exposure)}."
    )
    return CROSSING.scored(scored, text, tuple(cells), gain=scored.exposure - start)


def _unscored(case: Case, named: dict[str, IntArray]) -> Crossing:
    """Without the truth, say only how far the columns that the user `named` split the clusters."""
    why = "Ranking the columns needs the truth." if case.psu is None else "The file has no categorical column."
    crossing = CROSSING.reports("not applicable", why)
    if named and case.has_clusters:
        groups = refine(case.clusters, *named.values())
        odd = float(Overlap(case.clusters, groups).is_foreign().mean())
        n_before, n_after = len(np.unique(case.clusters)), len(np.unique(groups))
        text = f"Crossing with {listing(named)} turns {n_before:,} clusters into {n_after:,} groups"
        text += f"; {percent(odd)} of records differ there from most of their cluster."
        crossing = CROSSING.found_if(n_after > n_before, text, groups=n_after)
    return Crossing(crossing, COLUMNS.reports("not applicable", why), pd.DataFrame(columns=RANKING))
