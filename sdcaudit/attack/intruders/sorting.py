"""Sorting inside the clusters: crossing for the weight and for columns with many values.

Strata that were combined seldom had the same weights, climate or interview dates. Across the file such values may
overlap, but among the few PSUs of one cluster they need not.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, cross, rank_within
from sdcaudit.attack.case import Case
from sdcaudit.attack.findings import AttackedRecords, Finding, Intruder
from sdcaudit.attack.intruders.crossing import cross_columns, refine
from sdcaudit.attack.intruders.side_channels import run_length
from sdcaudit.attack.scoring.scores import Overlap
from sdcaudit.columns import cell_codes, level_codes

# The best of many sorts must beat a random one by more than luck would.
LEAST_GAIN = 0.05

SORTING = Intruder(
    "sorting",
    "Sorting inside the clusters",
    "replicates",
    "Put more strata in a group, combine only strata that are alike in this value, or swap records as well. "
    "A column can also be coarsened or withheld.",
)


def sorting(case: Case) -> Finding:
    return case.shared(_sort_clusters)[0]


def refined_clusters(case: Case) -> IntArray:
    """Return the clusters of the whole file, crossed and sorted by the values that help most."""
    whole = case.whole
    cells = [whole.cells_of(name) for name in case.shared(cross_columns).best]
    groups = refine(whole.clusters, *cells)
    finding, name = case.shared(_sort_clusters)
    if finding.status != "found":
        return groups
    column = pd.Series(whole.ratios.weight) if name is None else whole.columns_of(whole.ratios.rows, [name])[name]
    return sorted_runs(whole, groups, level_codes(column)[0])


def _sort_clusters(case: Case) -> tuple[Finding, str | None]:
    """Sort the crossed clusters by each likely value. Also return the best column, unless it is the weight."""
    cells = [cell_codes(case.released, [name]) for name in case.shared(cross_columns).best]
    if case.psu is None or not case.has_clusters:
        return SORTING.reports("not applicable", "It needs the truth, and clusters to sort."), None
    groups, psu = refine(case.clusters, *cells), case.psu
    values: dict[str | None, IntArray] = {None: case.weight_codes}
    values |= {name: case.detailed[name] for name in case.most_clustered}
    cuts = {name: sorted_runs(case, groups, codes) for name, codes in values.items()}
    placed = {name: Overlap(cut, psu).placed() for name, cut in cuts.items()}
    best = max(placed, key=placed.__getitem__)
    at_random = sorted_runs(case, groups, case.rng.permutation(values[best].max() + 1)[values[best]])
    if placed[best] < Overlap(at_random, psu).placed() + LEAST_GAIN:
        text = "Neither the weight nor a detailed column parts a cluster's PSUs."
        return SORTING.reports("nothing found", text), None
    trial = case.trial(cuts[best], public=cross(*cells) if cells else None)
    clusters = "crossed cluster" if cells else "cluster"
    text = f"Sorting each {clusters} by {'the full weight' if best is None else best} and cutting it into runs {trial}."
    columns = (case.context.weight if best is None else best, *case.shared(cross_columns).best)
    return replace(SORTING.scored(trial, text), columns=columns), best


def sorted_runs(attacked: AttackedRecords, groups: IntArray, codes: IntArray) -> IntArray:
    """Cut each group into equal runs, in the order of the codes and with ties at random."""
    sizes = np.bincount(groups + 1)[groups + 1]
    rank = rank_within(groups + 1, codes + attacked.rng.random(len(codes)))
    return refine(groups, rank * np.maximum(sizes // run_length(attacked), 1) // sizes)
