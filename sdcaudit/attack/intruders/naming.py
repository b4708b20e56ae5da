"""Naming areas: matching each cluster's profile to a published table of area means.

This is for the synthetic population, to show why a recovered PSU matters. The finding counts the records whose area
is named rightly, and holds no name.
"""

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, group_means
from sdcaudit.attack.case import Case
from sdcaudit.attack.findings import Finding, Intruder
from sdcaudit.attack.scoring.scores import LARGER_THAN_A_HOUSEHOLD, exposure, shuffled
from sdcaudit.columns import label_text
from sdcaudit.errors import DataError, percent

AREA_COLUMN = "psu"
# Records come in segments and households, so a cluster's mean errs along the same lines as areas differ.
CLUSTERING_ALLOWANCE = 0.2

NAMING = Intruder(
    "naming_areas",
    "Naming areas",
    "replicates",
    "Combine strata so that a cluster's profile is no single area's. A swap keeps the profile, and only makes the "
    "name wrong for the records that moved.",
)


def naming_areas(case: Case) -> Finding | None:
    """An outsider compares each cluster's means with those of every area, and assigns clusters to areas."""
    profiles, truth = case.area_profiles, case.truth
    if profiles is None:
        return None
    variables = [name for name in profiles.select_dtypes("number") if name in case.released and name != AREA_COLUMN]
    if AREA_COLUMN not in profiles or not variables or profiles[variables].isna().any(axis=None):
        raise DataError(
            "The table of area profiles does not fit the file.",
            f"Give it a column {AREA_COLUMN}, and every area's mean of some released numeric columns.",
        )
    if truth is None or not case.has_clusters:
        return NAMING.reports("not applicable", "It needs clusters to name, and the truth to check the names by.")
    values = case.released[variables].astype(float)
    values = values.fillna(values.mean()).fillna(0).to_numpy()
    row_of = {label_text(area): row for row, area in enumerate(profiles[AREA_COLUMN])}
    areas = np.array([row_of.get(label_text(label), -1) for label in truth.psu_labels])[truth.psu[case.ratios.rows]]

    def share_named(clusters: IntArray) -> float:
        named = name_clusters(clusters, values, case.ratios.weight, profiles[variables].to_numpy(dtype=float))
        return float(np.mean((named == areas) & (named >= 0)))

    named, by_chance = share_named(case.clusters), share_named(shuffled(case.clusters, case.rng))
    text = (
        f"Matching the clusters to {len(profiles):,} area profiles on {len(variables):,} variables names the right "
        f"area for {percent(named)} of records, against {percent(by_chance)} by chance."
    )
    return NAMING.reaches(exposure(named, by_chance), text, named=named, by_chance=by_chance)


def name_clusters(clusters: IntArray, values: FloatArray, weight: FloatArray, profiles: FloatArray) -> IntArray:
    """Return each record's row of `profiles`, or −1, by the assignment of least total Mahalanobis distance."""
    from scipy.optimize import linear_sum_assignment

    labels = pd.factorize(clusters)[0]
    means = group_means(labels, values, weight=weight)
    effective_sizes = np.bincount(labels, weights=weight) ** 2 / np.bincount(labels, weights=weight**2)
    within = np.atleast_2d(np.cov(values - means[labels], rowvar=False))
    between = np.atleast_2d(np.cov(profiles, rowvar=False))
    usable = np.flatnonzero(np.bincount(labels) >= LARGER_THAN_A_HOUSEHOLD)
    costs = np.empty((len(usable), len(profiles)))
    for row, cluster in enumerate(usable):
        error = within / effective_sizes[cluster] + CLUSTERING_ALLOWANCE * between
        gaps = profiles - means[cluster]
        costs[row] = np.sum(gaps @ np.linalg.pinv(error, hermitian=True) * gaps, axis=1)
    rows, areas = linear_sum_assignment(costs)
    area = np.full(len(means), -1)
    area[usable[rows]] = areas
    return np.where(clusters >= 0, area[labels], -1)
