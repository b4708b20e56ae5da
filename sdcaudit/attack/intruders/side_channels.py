"""Side channels: what tells of the PSUs beside the replicate weights.

Without the truth, the recovered clusters stand in for it, so that a leak still shows, though not its size.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.attack.case import Case
from sdcaudit.attack.findings import NOTICEABLE, AttackedRecords, Finding, Intruder, percent
from sdcaudit.attack.intruders.crossing import LEAST_GAIN, refine
from sdcaudit.attack.scoring.scorer import Scorer
from sdcaudit.attack.scoring.scores import LARGER_THAN_A_HOUSEHOLD, TELLING_SIZE, Overlap, exposure, shuffled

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
    """A grouping of the records. `by_chance` is what it is set against, if not the same groups dealt at random."""

    groups: IntArray
    by_chance: IntArray | None = None
    uses_clusters: bool = False
    columns: tuple[str, ...] = ()


def full_weight(case: Case) -> Finding:
    """An outsider groups records of equal or similar full weight, since PSUs often serve as weighting cells."""
    codes = case.weight_codes
    if codes.max() == 0:
        return FULL_WEIGHT.reports("nothing found", "All records have the same full weight.")
    ways = groupings_by(case, codes, "the full weight")
    if _adds_to_clusters(case, crossed := refine(case.clusters, codes)):
        ways["Splitting the recovered clusters by full weight"] = RecordGroups(crossed, uses_clusters=True)
    return replace(best_grouping(FULL_WEIGHT, case, ways), columns=(case.context.weight,))


def row_order(attacked: AttackedRecords) -> Finding:
    """An outsider cuts the file into runs of rows, since files are often left in the order of the design."""
    groups = runs(np.arange(len(attacked.clusters)), run_length(attacked))
    return best_grouping(ROW_ORDER, attacked, {"Cutting the file into runs of rows": RecordGroups(groups)})


def running_ids(attacked: AttackedRecords) -> Finding:
    """An outsider sorts by a column of many values. Serial numbers, small-area codes, dates and climate go by area."""
    if not attacked.detailed:
        return RUNNING_IDS.reports("not applicable", "No released column has many different values.")
    ways: dict[str, RecordGroups] = {}
    for name, codes in attacked.detailed.items():
        if name in attacked.most_clustered or _could_be_id(attacked.released[name]):
            ways |= {text: replace(way, columns=(name,)) for text, way in groupings_by(attacked, codes, name).items()}
    finding = best_grouping(RUNNING_IDS, attacked, ways)
    if finding.status == "nothing found":  # The best of them is only the luckiest, so it is not named.
        return replace(finding, text="No id or other detailed column sorts the records by PSU.", columns=())
    return finding


def groupings_by(attacked: AttackedRecords, codes: IntArray, name: str) -> dict[str, RecordGroups]:
    """Return the ways to use a value that is coded in ascending order.

    A household shares its id and often its weight, and that alone tells of no area. So only larger sets of equal
    values count, and the runs are set against runs through the same sets in random order.
    """
    length = run_length(attacked)
    luck = attacked.rng.random(len(codes))  # Ties in file order would measure the row order.
    is_telling = np.bincount(codes)[codes] >= min(LARGER_THAN_A_HOUSEHOLD, length)
    reordered = attacked.rng.permutation(codes.max() + 1)[codes]
    ways = {
        f"Grouping equal values of {name}": RecordGroups(np.where(is_telling, codes, -1)),
        f"Sorting by {name} and cutting into runs": RecordGroups(
            runs(np.argsort(codes + luck), length), runs(np.argsort(reordered + luck), length)
        ),
    }
    if attacked.psu is not None and _adds_to_clusters(attacked, voted := _vote(codes, attacked.clusters)):
        by_chance = _vote(codes, shuffled(attacked.clusters, attacked.rng))
        vote = RecordGroups(voted, by_chance, uses_clusters=True)
        ways[f"Giving the records that share {name} the cluster that most of them are in"] = vote
    return ways


def _vote(codes: IntArray, clusters: IntArray) -> IntArray:
    """Give the records of one code their commonest cluster, which undoes a swap that splits households."""
    overlap = Overlap(codes, clusters + 1)
    return overlap.psu[overlap.dominant][overlap.record_group] - 1


def _adds_to_clusters(attacked: AttackedRecords, groups: IntArray) -> bool:
    if attacked.psu is None or not attacked.has_clusters:
        return False
    return attacked.scorer.placed(groups) > attacked.scorer.placed(attacked.clusters) + LEAST_GAIN


def runs(order: IntArray, length: int) -> IntArray:
    """Group the records into runs of the given length along an order."""
    groups = np.empty(len(order), dtype=np.int64)
    groups[order] = np.arange(len(order)) // length
    return groups


def run_length(attacked: AttackedRecords) -> int:
    """Return the shortest run that counts in full, since longer ones straddle more borders."""
    reference = attacked.psu if attacked.psu is not None else attacked.clusters + 1
    return int(np.clip(np.median(np.bincount(reference)[reference]) / 2, 2, TELLING_SIZE))


def _could_be_id(column: pd.Series) -> bool:
    """Say whether a column holds whole numbers or texts."""
    head = column.iloc[np.flatnonzero(column.notna())[:200]]
    if pd.api.types.is_float_dtype(head):
        return bool((head == head.round()).all())
    return pd.api.types.is_integer_dtype(head) or all(isinstance(value, str) for value in head)


def best_grouping(intruder: Intruder, attacked: AttackedRecords, ways: dict[str, RecordGroups]) -> Finding:
    """Report the way of grouping that exposes most. Each is keyed by the words that open its sentence."""
    if attacked.psu is None and not attacked.has_clusters:
        return intruder.reports("not applicable", "It needs the truth, or recovered clusters to stand in for it.")
    scorer = Scorer(attacked.clusters) if attacked.psu is None else attacked.scorer

    def placed_by(way: RecordGroups) -> tuple[float, float]:
        by_chance = scorer.dealt(way.groups, attacked.rng) if way.by_chance is None else way.by_chance
        return scorer.placed(way.groups), scorer.placed(by_chance)

    shares = {name: placed_by(way) for name, way in ways.items()}
    name = max(shares, key=lambda name: exposure(*shares[name]))
    if attacked.psu is not None:
        trial = attacked.trial(ways[name].groups)
        if (by_chance := ways[name].by_chance) is not None:
            trial = replace(trial, chance=scorer.overlap(by_chance).scores())
        # The policy holds a side channel to what it adds, and leaves the clusters' own part to the check of exposure.
        uses_clusters = any(way.uses_clusters for way in ways.values())
        start = scorer.exposure(attacked.clusters, attacked.rng) if uses_clusters else 0.0
        levels = {each: exposure(*shares[each]) for each in ways} | {name: trial.exposure}
        added = max(levels[each] - start * way.uses_clusters for each, way in ways.items())
        beside = f" The clusters alone have an exposure of {percent(start)}." if ways[name].uses_clusters else ""
        finding = intruder.scored(trial, f"{name} {trial}.{beside}", added_exposure=added)
        return replace(finding, columns=ways[name].columns)
    placed, chance = (percent(share) for share in shares[name])
    text = f"{name} places {placed} of records in their recovered cluster, against {chance} by chance."
    agreement = exposure(*shares[name])
    return intruder.reports("found" if agreement >= NOTICEABLE else "nothing found", text, agreement=agreement)
