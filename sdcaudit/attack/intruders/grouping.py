"""The intruders that group records by their ratios alone, from the simplest to the best informed."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, group_means
from sdcaudit.attack.case import Case
from sdcaudit.attack.clustering.geometry import in_blocks, nearest
from sdcaudit.attack.clustering.linkage import complete_linkage
from sdcaudit.attack.clustering.patterns import equal_rows, equal_zeros, precise_sample
from sdcaudit.attack.clustering.transform import choose_transform
from sdcaudit.attack.column_search.training import are_households
from sdcaudit.attack.findings import NOTICEABLE, Finding, Intruder
from sdcaudit.attack.scoring.scores import Overlap
from sdcaudit.errors import counted, listing, percent

BASELINE_RECORDS = 12_000
MOST_CENTRES = 5000
# Without the truth, equal rows count as a group from this many records.
SIZEABLE = 5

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


def exact_patterns(case: Case) -> Finding:
    """An outsider sorts the file by its ratios, or by its zero weights, and reads the groups off."""
    groupings = {"equal ratios": equal_rows(case.ratios, case.rng), "equal zeros": equal_zeros(case.ratios, case.rng)}
    if case.psu is not None:
        scored = {key: case.score(groups) for key, groups in groupings.items()}
        key = max(scored, key=lambda key: (round(scored[key].exposure, 3), -scored[key].scores.error_rate))
        n_groups = int(groupings[key].max()) + 1
        text = f"Sorting by {key} gives {counted(n_groups, 'group')} and {scored[key]}."
        return EXACT.scored(scored[key], text, groups=n_groups)
    shares = {key: _share_in_sizeable_groups(groups) for key, groups in groupings.items()}
    key = max(shares, key=lambda key: (round(shares[key], 2), key == "equal zeros"))
    if shares[key] < 0.5 or not case.has_clusters:
        return EXACT.reports("nothing found", "Sorting by equal ratios or equal zeros gives no sizeable groups.")
    n_groups, share = int(groupings[key].max()) + 1, percent(shares[key])
    text = f"Sorting by {key} gives {n_groups:,} groups; {share} of records are in one of {SIZEABLE} or more."
    return EXACT.reports("found", text, groups=n_groups)


def _share_in_sizeable_groups(groups: IntArray) -> float:
    """A group that holds nearly everyone does not count."""
    sizes = np.bincount(groups)
    return float(sizes[(sizes >= SIZEABLE) & (sizes < 0.75 * len(groups))].sum() / len(groups))


def baseline(case: Case) -> Finding:
    """An outsider who knows the number of PSUs runs an off-the-shelf hierarchical clustering (Lu 2004, §5.4.4)."""
    if not case.settings.baseline:
        return BASELINE.reports("not applicable", "It was switched off.")
    if case.psu is None:
        return BASELINE.reports("not applicable", "It is told the true number of PSUs, so it needs the truth.")
    if len(case.whole.ratios.rows) > BASELINE_RECORDS:
        text = f"The file is too large for it: it stops at {BASELINE_RECORDS:,} records."
        return BASELINE.reports("not applicable", text)
    scored = case.score(complete_linkage(case.ratios.values, case.scorer.n_psus))
    return BASELINE.scored(scored, f"Complete linkage on the raw ratios, told the number of PSUs, {scored}.")


def blind_clustering(case: Case) -> Finding:
    """An outsider clusters the rows of ratios. Any that it finds are scored on the whole file."""
    clarity = case.recovery.clarity
    if not case.has_clusters:
        text = "No structure found: the rows of ratios do not fall into clusters."
        if case.psu is None:
            return BLIND.reports("nothing found", text)
        return BLIND.scored(case.score(case.clusters), text)
    told = "Told neither the method nor the number of PSUs, an outsider"
    found = f"finds {clarity.n_clusters:,} clusters of {clarity.smallest:,} to {clarity.largest:,} records"
    if clarity.lone_records:
        found += f" (and {counted(clarity.lone_records, 'record')} in none)"
    if case.psu is not None:
        scored = replace(case.whole_scorer.score(case.recovery.clusters, case.rng), groups=case.clusters)
        text = f"{told} {found} and {scored}; {percent(scored.scores.error_rate)} are misassigned."
        return BLIND.scored(scored, text, clusters=clarity.n_clusters)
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
    scored, before = (
        case.score(removed.clusters),
        Overlap(case.recovery.before_calibration[case.index], case.psu).error_rate(),
    )
    text += f" and {scored}; {percent(scored.scores.error_rate)} are misassigned, against {percent(before)} before."
    return CALIBRATION.scored(scored, text, explained=removed.explained, error_rate_before=before)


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
    return STRATA.found_if(rand >= NOTICEABLE, text, strata=count, covered=covered, adjusted_rand=rand)


def informed(case: Case) -> Finding:
    """An insider knows the PSU of half the records, and gives each other record the PSU whose mean row is nearest.

    No clustering is needed, so this shows what is left under noise too heavy for the blind intruder.
    """
    if case.psu is None:
        return INFORMED.reports("not applicable", "It is told the PSU of half the records, so it needs the truth.")
    if not 2 <= case.scorer.n_psus <= min(MOST_CENTRES, len(case.psu) // 4):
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
        centres = group_means(labels, points[known])
        groups[~known] = psus[nearest(points[~known], centres)[0]]
    scored = case.score(groups)
    return INFORMED.scored(scored, f"An insider who knows the PSU of half the records {scored}.")
