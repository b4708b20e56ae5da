"""Sorting inside the clusters: crossing for the weight and for columns with many values.

Strata that were combined seldom had the same weights, climate or interview dates. Across the file such values may
overlap, but among the few PSUs of one cluster they need not.
"""

import numpy as np

from sdcaudit.arrays import IntArray, cross, rank_within
from sdcaudit.attack.case import Case
from sdcaudit.attack.findings import Finding, Intruder
from sdcaudit.attack.intruders.crossing import cross_columns, refine
from sdcaudit.attack.scoring.scores import share_placed
from sdcaudit.columns import cell_codes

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
    """An outsider sorts each crossed cluster by the weight or a detailed column, and cuts it into runs."""
    return case.shared(_sort_clusters)


def refined_clusters(case: Case) -> IntArray:
    """Return the clusters of the whole file, crossed and sorted by the values that help most."""
    whole, finding = case.whole, case.shared(_sort_clusters)
    groups = refine(case.recovery.clusters, *map(whole.cells_of, case.shared(cross_columns).best))
    if finding.status != "found":
        return groups
    name = finding.columns[0]
    codes = whole.cells_of(name) if name in case.detailed else np.unique(whole.ratios.weight, return_inverse=True)[1]
    return _sorted_runs(groups, codes, case.whole_scorer.run_length, case.rng)


def _sort_clusters(case: Case) -> Finding:
    """The finding's first column is the one to sort by."""
    crossed = case.shared(cross_columns).best
    if case.psu is None or not case.has_clusters:
        return SORTING.reports("not applicable", "It needs the truth, and clusters to sort.")
    cells = [cell_codes(case.released, crossed)] if crossed else []
    groups, length = refine(case.clusters, *cells), case.scorer.run_length
    values = {case.context.weight: case.weight_codes} | {name: case.detailed[name] for name in case.most_clustered}
    cuts = {name: _sorted_runs(groups, codes, length, case.rng) for name, codes in values.items()}
    placed = {name: share_placed(cut, case.psu) for name, cut in cuts.items()}
    best = max(placed, key=placed.__getitem__)
    at_random = _sorted_runs(groups, case.rng.permutation(values[best].max() + 1)[values[best]], length, case.rng)
    if placed[best] < share_placed(at_random, case.psu) + LEAST_GAIN:
        return SORTING.reports("nothing found", "Neither the weight nor a detailed column parts a cluster's PSUs.")
    scored = case.score(cuts[best], *cells)
    what, key = "crossed cluster" if crossed else "cluster", best if best in case.detailed else "the full weight"
    return SORTING.scored(scored, f"Sorting each {what} by {key} and cutting it into runs {scored}.", (best, *crossed))


def _sorted_runs(groups: IntArray, codes: IntArray, length: int, rng: np.random.Generator) -> IntArray:
    """Cut each group into equal runs of at least this length, in the order of the codes and with ties at random."""
    sizes = np.bincount(groups)[groups]
    rank = rank_within(groups, codes + rng.random(len(codes)))
    return cross(groups, rank * np.maximum(sizes // length, 1) // sizes)
