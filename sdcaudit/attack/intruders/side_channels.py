"""Side channels: what tells of the PSUs beside the replicate weights.

Without the truth, the recovered clusters stand in for it, so that a leak still shows, though not its size.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, cross
from sdcaudit.attack.case import Case
from sdcaudit.attack.findings import NOTICEABLE, Finding, Intruder
from sdcaudit.attack.intruders.crossing import LEAST_GAIN, refine
from sdcaudit.attack.scoring.scorer import Scorer
from sdcaudit.attack.scoring.scores import LARGER_THAN_A_HOUSEHOLD, Overlap, exposure, shuffled
from sdcaudit.errors import percent

FULL_WEIGHT = Intruder(
    "full_weight",
    "The full weight",
    "side channel",
    "Use weighting cells that span PSUs, or calibrate or round the weights so that a PSU's records differ. "
    "If a household shares its weight, swap households whole.",
)
ROW_ORDER = Intruder("row_order", "Row order", "side channel", "Shuffle the rows before release.")
RUNNING_IDS = Intruder(
    "running_ids",
    "Ids and detailed columns",
    "side channel",
    "Withhold or coarsen that column. If it is an id, renumber it at random, and swap the units that it names whole.",
)


@dataclass(frozen=True, eq=False)
class RecordGroups:
    """Groups of records, and the released `columns` that they come from.

    `by_chance` is the grouping that they are set against, if not the same labels shuffled.
    """

    groups: IntArray
    columns: tuple[str, ...] = ()
    by_chance: IntArray | None = None
    uses_clusters: bool = False


Groupings = dict[str, RecordGroups]
"""Each grouping under the words that open its sentence in a finding."""


def full_weight(case: Case) -> Finding:
    """An outsider groups records of equal or similar full weight, since PSUs often serve as weighting cells."""
    codes, columns = case.weight_codes, (case.context.weight,)
    if codes.max() == 0:
        return FULL_WEIGHT.reports("nothing found", "All records have the same full weight.")
    groupings = _with_votes(case, codes, "the full weight")
    if _adds_to_clusters(case, crossed := refine(case.clusters, codes)):
        groupings["Splitting the recovered clusters by full weight"] = RecordGroups(crossed, uses_clusters=True)
    return replace(best_grouping(FULL_WEIGHT, case, reference(case), groupings), columns=columns)


def row_order(case: Case) -> Finding:
    """An outsider cuts the file into runs of rows, since files are often left in the order of the design."""
    scorer = reference(case)
    groups = runs(np.arange(len(case.index)), scorer.run_length)
    return best_grouping(ROW_ORDER, case, scorer, {"Cutting the file into runs of rows": RecordGroups(groups)})


def running_ids(case: Case) -> Finding:
    """An outsider sorts by a column of many values. Serial numbers, small-area codes, dates and climate go by area."""
    if not case.detailed:
        return RUNNING_IDS.reports("not applicable", "No released column has many different values.")
    groupings = {
        text: replace(grouping, columns=(name,))
        for name, codes in case.detailed.items()
        if name in case.most_clustered or _could_be_id(case.released[name])
        for text, grouping in _with_votes(case, codes, name).items()
    }
    finding = best_grouping(RUNNING_IDS, case, reference(case), groupings)
    if finding.status == "nothing found":  # The best of them is only the luckiest, so it is not named.
        return replace(finding, text="No id or other detailed column sorts the records by PSU.", columns=())
    return finding


def reference(case: Case) -> Scorer:
    """Return the scorer of the true PSUs, or else of the clusters that stand in for them."""
    return Scorer(cross(case.clusters)) if case.psu is None else case.scorer


def groupings_by(codes: IntArray, name: str, run_length: int, rng: np.random.Generator) -> Groupings:
    """Group equal values, and cut their sort into runs. The `codes` number the values in ascending order.

    A household shares its id and often its weight, and that alone tells of no area. So only larger sets of equal
    values count, and the runs are set against runs through the same sets in random order.
    """
    luck = rng.random(len(codes))  # Ties in file order would measure the row order.
    is_large = np.bincount(codes)[codes] >= min(LARGER_THAN_A_HOUSEHOLD, run_length)
    reordered = rng.permutation(codes.max() + 1)[codes]
    in_order, by_chance = (runs(np.argsort(each + luck), run_length) for each in (codes, reordered))
    return {
        f"Grouping equal values of {name}": RecordGroups(np.where(is_large, codes, -1)),
        f"Sorting by {name} and cutting into runs": RecordGroups(in_order, by_chance=by_chance),
    }


def _with_votes(case: Case, codes: IntArray, name: str) -> Groupings:
    """Also give the records of one value their commonest cluster, which undoes a swap that splits households."""
    groupings = groupings_by(codes, name, reference(case).run_length, case.rng)
    if case.has_clusters and _adds_to_clusters(case, voted := Overlap(codes, case.clusters).dominant_psu()):
        by_chance = Overlap(codes, shuffled(case.clusters, case.rng)).dominant_psu()
        text = f"Giving the records that share {name} the cluster that most of them are in"
        groupings[text] = RecordGroups(voted, by_chance=by_chance, uses_clusters=True)
    return groupings


def _adds_to_clusters(case: Case, groups: IntArray) -> bool:
    if case.psu is None or not case.has_clusters:
        return False
    return case.scorer.placed(groups) > case.scorer.placed(case.clusters) + LEAST_GAIN


def runs(order: IntArray, length: int) -> IntArray:
    """Group the records into runs of the given length along an order."""
    groups = np.empty(len(order), dtype=np.int64)
    groups[order] = np.arange(len(order)) // length
    return groups


def _could_be_id(column: pd.Series) -> bool:
    """Say whether a column holds whole numbers or texts."""
    head = column.iloc[np.flatnonzero(column.notna())[:200]]
    if pd.api.types.is_float_dtype(head):
        return bool((head == head.round()).all())
    return pd.api.types.is_integer_dtype(head) or all(isinstance(value, str) for value in head)


def best_grouping(intruder: Intruder, case: Case, scorer: Scorer, groupings: Groupings) -> Finding:
    """Report the grouping that exposes most. The `scorer` is the case's `reference`, or some of its records."""
    if case.psu is None and not case.has_clusters:
        return intruder.reports("not applicable", "It needs the truth, or recovered clusters to stand in for it.")
    shares = {}
    for text, each in groupings.items():
        by_chance = scorer.shuffled(each.groups, case.rng) if each.by_chance is None else each.by_chance
        shares[text] = scorer.placed(each.groups), scorer.placed(by_chance)
    exposures = {text: exposure(*each) for text, each in shares.items()}
    how = max(exposures, key=exposures.__getitem__)
    if case.psu is None:
        placed, chance = map(percent, shares[how])
        text = f"{how} places {placed} of records in their recovered cluster, against {chance} by chance."
        return intruder.found_if(exposures[how] >= NOTICEABLE, text, agreement=exposures[how])

    best = groupings[how]
    if best.by_chance is None:
        scored = scorer.score(best.groups, case.rng)
    else:
        scored = scorer.score_against(best.groups, best.by_chance)
    exposures[how] = scored.exposure
    # The policy holds a side channel to what it adds, and leaves the clusters' own part to the check of exposure.
    start = case.exposure(case.clusters) if any(each.uses_clusters for each in groupings.values()) else 0.0
    added = max(exposures[text] - start * each.uses_clusters for text, each in groupings.items())
    beside = f" The clusters alone have an exposure of {percent(start)}." if best.uses_clusters else ""
    text = f"{how} {scored}.{beside}"
    return intruder.scored(replace(scored, groups=best.groups), text, best.columns, added_exposure=added)
