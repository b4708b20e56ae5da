"""Crossing: an outsider splits each recovered cluster by a released column, such as region.

A pseudo-PSU that joins PSUs of different regions falls apart again, and a swapped record stands out from its hosts.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, cross
from sdcaudit.attack.case import Case
from sdcaudit.attack.findings import NOTICEABLE, AttackedRecords, Finding, Intruder, percent
from sdcaudit.attack.scoring.scores import Overlap
from sdcaudit.columns import cell_codes, find_columns
from sdcaudit.errors import listing

MOST_CROSSED = 3
SHORTLIST = 6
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
    start = case.scorer.exposure(case.clusters, case.rng)
    rows = []
    for name, codes in candidates.items():
        by_itself, crossed = case.scorer.exposure(codes, case.rng), _crossed_exposure(case, [codes])
        rows.append((name, np.count_nonzero(np.bincount(codes)), by_itself, crossed, crossed - start))
    ranking = pd.DataFrame(rows, columns=RANKING).sort_values(["gain", "alone"], ascending=False, ignore_index=True)

    best = _best_set(case, candidates, list(ranking["column"][:SHORTLIST]), start)
    if named and _crossed_exposure(case, list(named.values())) > max(start + LEAST_GAIN, best[1]):
        best = (tuple(named), 0.0)
    most_telling = str(ranking["column"][ranking["alone"].idxmax()])
    alone = case.trial(candidates[most_telling])
    columns = COLUMNS.scored(alone, f"Without any weight, the most telling column, {most_telling}, {alone}.")
    columns = replace(columns, columns=(most_telling,))
    return Crossing(_crossing_finding(case, candidates, best[0], start), columns, ranking, best[0])


def _crossed_exposure(attacked: AttackedRecords, cells: list[IntArray]) -> float:
    if not attacked.has_clusters:
        return 0.0
    cell = cross(*cells)
    return attacked.scorer.exposure(refine(attacked.clusters, cell), attacked.rng, cell)


def _best_set(
    attacked: AttackedRecords, candidates: dict[str, IntArray], shortlist: list[str], start: float
) -> tuple[tuple[str, ...], float]:
    """Add columns one at a time while that raises the exposure."""
    chosen: tuple[str, ...] = ()
    reached = start
    while len(chosen) < min(MOST_CROSSED, len(shortlist)):
        options = [(*chosen, name) for name in shortlist if name not in chosen]
        results = [_crossed_exposure(attacked, [candidates[name] for name in option]) for option in options]
        if max(results) < reached + LEAST_GAIN:
            break
        chosen, reached = options[int(np.argmax(results))], max(results)
    return chosen, reached


def _crossing_finding(
    attacked: AttackedRecords, candidates: dict[str, IntArray], names: tuple[str, ...], start: float
) -> Finding:
    if not attacked.has_clusters:
        return CROSSING.reports("not applicable", "There are no clusters to cross.")
    if not names:
        why = "they are as good as pure already" if start > 1 - NOTICEABLE / 2 else "none makes them purer"
        return CROSSING.reports("nothing found", f"No released column adds to the clusters: {why}.")
    cells = [candidates[name] for name in names]
    trial = attacked.trial(refine(attacked.clusters, *cells), public=cross(*cells))
    text = (
        f"Splitting the clusters by {listing(names)} {trial} with those columns known. "
        f"That raises the exposure from {percent(start)} to {percent(trial.exposure)}."
    )
    return replace(CROSSING.scored(trial, text, gain=trial.exposure - start), columns=names)


def _unscored(attacked: AttackedRecords, named: dict[str, IntArray]) -> Crossing:
    why = "Ranking the columns needs the truth." if attacked.psu is None else "The file has no categorical column."
    crossing = CROSSING.reports("not applicable", why)
    if named and attacked.has_clusters:
        groups = refine(attacked.clusters, *named.values())
        odd = float(Overlap(attacked.clusters, groups + 1).is_foreign().mean())
        n_before, n_after = len(np.unique(attacked.clusters)), len(np.unique(groups))
        text = f"Crossing with {listing(named)} turns {n_before:,} clusters into {n_after:,} groups"
        text += f"; {percent(odd)} of records differ there from most of their cluster."
        crossing = CROSSING.reports("found" if n_after > n_before else "nothing found", text, groups=n_after)
    return Crossing(crossing, COLUMNS.reports("not applicable", why), pd.DataFrame(columns=RANKING))
