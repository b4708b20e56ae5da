"""The intruders that group records by their ratios alone, from the simplest to the best informed."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.attack.case import Case
from sdcaudit.attack.clustering.clarity import Clarity
from sdcaudit.attack.clustering.geometry import in_blocks, mean_rows, nearest
from sdcaudit.attack.clustering.linkage import complete_linkage
from sdcaudit.attack.clustering.patterns import equal_rows, equal_zeros, precise_sample
from sdcaudit.attack.clustering.transform import choose_transform
from sdcaudit.attack.column_search.training import are_households
from sdcaudit.attack.findings import AttackedRecords, Finding, Intruder, Status, percent
from sdcaudit.attack.scoring.scores import Overlap
from sdcaudit.errors import counted, listing

BASELINE_RECORDS = 12_000
MOST_CENTRES = 5000

MASK_THE_DESIGN = (
    "Mask the design before making the replicates: swap records between PSUs, combine strata, or both. "
    "Noise, reweighting and another replication method do not hide the PSUs."
)
MASK_MORE = (
    "If this is too much, mask more. Give blind replicates fewer features; under other methods, swap at a higher rate "
    "or combine the strata into fewer groups. Adding noise or reweighting does not help."
)
ADVICE = (MASK_THE_DESIGN, MASK_MORE)
EXACT = Intruder("exact_patterns", "Exact patterns", "replicates", *ADVICE)
BASELINE = Intruder("baseline", "Hierarchical clustering", "replicates", *ADVICE, worst_case=True)
BLIND = Intruder("blind_clustering", "Blind clustering", "replicates", *ADVICE)
CALIBRATION = Intruder("calibration", "Clustering after undoing calibration", "replicates", *ADVICE)
STRATA = Intruder(
    "strata",
    "Strata from the variance formula",
    "replicates",
    "If the strata are confidential, combine them before making the replicates; swapping records does not hide them.",
)
INFORMED = Intruder("informed", "Known PSU members", "replicates", *ADVICE, worst_case=True)


def exact_patterns(attacked: AttackedRecords) -> Finding:
    """An outsider sorts the file by its ratios, or by its zero weights, and reads the groups off."""
    ways = {
        "equal ratios": equal_rows(attacked.ratios, attacked.rng),
        "equal zeros": equal_zeros(attacked.ratios, attacked.rng),
    }
    if attacked.psu is not None:
        trials = {way: attacked.trial(groups) for way, groups in ways.items()}
        way = max(trials, key=lambda way: (round(trials[way].exposure, 3), -trials[way].scores.error_rate))
        n_groups = int(ways[way].max()) + 1
        text = f"Sorting by {way} gives {counted(n_groups, 'group')} and {trials[way]}."
        return EXACT.scored(trials[way], text, groups=n_groups)
    shares = {way: _share_in_company(groups) for way, groups in ways.items()}
    way = max(shares, key=lambda way: (round(shares[way], 2), way == "equal zeros"))
    if shares[way] < 0.5 or not attacked.has_clusters:
        return EXACT.reports("nothing found", "Sorting by equal ratios or equal zeros gives no sizeable groups.")
    n_groups = int(ways[way].max()) + 1
    text = f"Sorting by {way} gives {n_groups:,} groups; {percent(shares[way])} of records are in one of 5 or more."
    return EXACT.reports("found", text, groups=n_groups)


def _share_in_company(groups: IntArray) -> float:
    """Return the share of records in groups of 5 or more, other than one that holds nearly everyone."""
    sizes = np.bincount(groups)
    return float(sizes[(sizes >= 5) & (sizes < 0.75 * len(groups))].sum() / len(groups))


def baseline(case: Case) -> Finding:
    """An outsider who knows the number of PSUs runs an off-the-shelf hierarchical clustering (Lu 2004, §5.4.4)."""
    if not case.settings.baseline:
        return BASELINE.reports("not applicable", "It was switched off.")
    if case.psu is None:
        return BASELINE.reports("not applicable", "It is told the true number of PSUs, so it needs the truth.")
    if len(case.whole.clusters) > BASELINE_RECORDS:
        text = f"The file is too large for it: it stops at {BASELINE_RECORDS:,} records."
        return BASELINE.reports("not applicable", text)
    trial = case.trial(complete_linkage(case.ratios.values, int(case.psu.max()) + 1))
    return BASELINE.scored(trial, f"Complete linkage on the raw ratios, told the number of PSUs, {trial}.")


def blind_clustering(case: Case) -> Finding:
    """An outsider clusters the rows of ratios. Any that it finds are scored on the whole file."""
    scored_on = case.whole if case.has_clusters else case
    return replace(_clustering_finding(scored_on, case.recovery.clarity), groups=case.clusters)


def _clustering_finding(attacked: AttackedRecords, clarity: Clarity) -> Finding:
    trial = None if attacked.psu is None else attacked.trial(attacked.clusters)
    if clarity.grade == "none":
        text = "No structure found: the rows of ratios do not fall into clusters."
        return BLIND.reports("nothing found", text) if trial is None else BLIND.scored(trial, text)
    told = "Told neither the method nor the number of PSUs, an outsider"
    found = f"finds {clarity.n_clusters:,} clusters of {clarity.smallest:,} to {clarity.largest:,} records"
    if clarity.lone_records:
        found += f" (and {counted(clarity.lone_records, 'record')} in none)"
    if trial is not None:
        text = f"{told} {found} and {trial}; {percent(trial.scores.error_rate)} are misassigned."
        return BLIND.scored(trial, text, clusters=clarity.n_clusters)
    if clarity.grade == "exact":
        how = "The rows of a cluster are identical."
    elif clarity.grade == "doubtful":
        how = "With so few replicates, unrelated records share rows as often, so these may not be design units."
    else:
        how = (
            f"A typical record is {clarity.separation:,.1f} times as far from the next cluster as from its own, "
            f"and {percent(clarity.borderline or 0)} of records are borderline."
        )
    return BLIND.reports("found", f"{told} {found}. {how}", clusters=clarity.n_clusters)


def calibration(case: Case) -> Finding:
    """An outsider removes the calibration from the ratios, and clusters again."""
    removed = case.recovery.calibration
    if removed is None:
        return CALIBRATION.reports("nothing found", "No released column accounts for the scatter inside clusters.")
    n_clusters = int(np.sum(np.bincount(removed.clusters) > 1))
    text = (
        f"Calibration on {listing(removed.columns)} accounts for {percent(removed.explained)} of the scatter inside "
        f"clusters. With it removed, clustering finds {n_clusters:,} clusters"
    )
    if case.psu is None:
        return CALIBRATION.reports("found", f"{text}.", explained=removed.explained)
    trial, before = case.trial(removed.clusters), Overlap(case.recovery.plain[case.index], case.psu).error_rate()
    text += f" and {trial}; {percent(trial.scores.error_rate)} are misassigned, against {percent(before)} before."
    return CALIBRATION.scored(trial, text, explained=removed.explained, error_rate_before=before)


def strata(case: Case) -> Finding:
    """An outsider links the clusters into strata."""
    count, recovered = case.recovery.strata.count, case.recovery.stratum
    if not count:
        return STRATA.reports("nothing found", f"The weights cannot show the strata: {case.recovery.strata.reason}.")
    covered = float(np.mean(recovered >= 0))
    text = f"The clusters link into {count:,} variance strata, which hold {percent(covered)} of records."
    if case.truth is None or not (true := case.truth.stratum[case.whole.ratios.rows]).any():
        return STRATA.reports("found", text, strata=count, covered=covered)
    rand = Overlap(recovered, true).pair_scores()[0]
    text += f" Their adjusted Rand index with the true strata is {rand:.2f}, where chance gives 0 and a match 1."
    status: Status = "found" if rand >= 0.1 else "nothing found"
    return STRATA.reports(status, text, strata=count, covered=covered, adjusted_rand=rand)


def informed(case: Case) -> Finding:
    """An insider knows the PSU of half the records, and gives each other record the PSU whose mean row is nearest.

    No clustering is needed, so this shows what is left under noise too heavy for the blind intruder.
    """
    if case.psu is None:
        return INFORMED.reports("not applicable", "It is told the PSU of half the records, so it needs the truth.")
    if not 2 <= case.psu.max() + 1 <= min(MOST_CENTRES, len(case.psu) // 4):
        return INFORMED.reports("not applicable", "The PSUs are too small, or too many, to learn a mean row for each.")
    transform = choose_transform(precise_sample(case.ratios, case.rng))
    points = in_blocks(lambda block: np.log(transform.relative(block)), case.ratios.values)
    # Housemates may share their noise, which tells of no area. So equal rows in small groups stay on one side.
    equal = case.ratios.distinct_rows
    equal = equal if are_households(equal, case.psu) else np.arange(len(points))
    is_known = case.rng.permutation(equal.max() + 1)[equal] % 2 == 0
    groups = np.empty(len(points), dtype=np.int64)
    for known in (is_known, ~is_known):
        labels, psus = pd.factorize(case.psu[known])
        centres = mean_rows(points[known], labels)
        groups[~known] = psus[nearest(points[~known], centres)[0]]
    trial = case.trial(groups)
    return INFORMED.scored(trial, f"An insider who knows the PSU of half the records {trial}.")
