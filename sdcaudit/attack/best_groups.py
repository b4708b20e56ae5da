"""The strongest outsider's groups for all records, which the risk of re-identification takes as one more key."""

from collections.abc import Sequence

import numpy as np

from sdcaudit.arrays import IntArray, cross, row_blocks
from sdcaudit.attack.case import Case
from sdcaudit.attack.findings import Finding
from sdcaudit.attack.intruders.sorting import refined_clusters
from sdcaudit.attack.intruders.stripping import WITH_COLUMNS
from sdcaudit.attack.scoring.summary import strongest_finding
from sdcaudit.learning.discriminant import discriminant

# Another outsider's groups replace the clusters if their exposure is this much higher.
LEAST_LEAD = 0.02
MOST_EXTENDED_GROUPS = 1000


def best_groups(case: Case, findings: Sequence[Finding]) -> IntArray:
    """Return the clusters, crossed and sorted by the values that help most, unless another outsider does better.

    Groups from the released columns alone do not count, since the risk has those columns as keys.
    """
    clusters = refined_clusters(case)
    rivals = [
        each
        for each in findings
        if not each.worst_case and each.groups is not None
        if each.channel != "released columns" or each.intruder == WITH_COLUMNS.name
    ]
    is_whole = len(case.index) == len(clusters)
    if not is_whole:  # Only groups that come from the ratios can be carried from the sample to the other records.
        rivals = [each for each in rivals if each.channel == "replicates" and not case.has_clusters]
    best = strongest_finding(rivals)
    if best is None or best.groups is None or (best.exposure or 0) < case.exposure(clusters[case.index]) + LEAST_LEAD:
        return clusters
    return best.groups if is_whole else _extended(case, best.groups)


def _extended(case: Case, groups: IntArray) -> IntArray:
    """Give the records outside the sample the group that their ratios fit best."""
    values, labels = case.whole.ratios.values, cross(groups)
    everyone, count = np.full(len(values), -1), int(labels.max()) + 1
    if count <= MOST_EXTENDED_GROUPS:
        scores = discriminant(case.ratios.values, labels, count, ridge=1e-7)
        for rows in row_blocks(len(values), count):
            everyone[rows] = scores(values[rows]).argmax(axis=1)
    everyone[case.index] = labels
    return everyone
