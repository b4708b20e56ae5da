"""The design covariance of the features' totals. It is all that the replicates learn of strata and PSUs."""

import math
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from sdcaudit.arrays import FloatArray, group_sums, row_blocks
from sdcaudit.estimation.variance import scaled_deviations
from sdcaudit.files.limits import check_memory
from sdcaudit.masking.blind.features import Feature, feature_values
from sdcaudit.masking.companion import Companion
from sdcaudit.masking.job import Job
from sdcaudit.replication.methods import make_replicates
from sdcaudit.replication.weighting.reweight import fit_weighting

OWN_VARIANCE = ("sdr",)
"""The replication methods that estimate another variance than linearization does."""
EFFECT_STEP = 1.5
"""A rounded design effect is a power of this, so that the standard error is within about 10%."""
_LEAST_EFFECT = 0.1


def design_covariance(job: Job, features: Sequence[Feature]) -> FloatArray:
    """Return the linearized covariance of each Σ w·x / W, with W the table's weight total as a constant.

    A figure that rests on few units gets no covariances, and a design effect that is rounded, shared, or else 1.
    """
    totals, unclustered = _totals(job, features)
    is_own = job.replication.method in OWN_VARIANCE
    root = _replicate_root(job, totals) if is_own else scaled_deviations(job.design, totals)
    pools: dict[Hashable, list[int]] = {}
    for place, feature in enumerate(features):
        if feature.is_coarse:
            pools.setdefault(place if feature.is_rare or feature.pool is None else feature.pool, []).append(place)
    coarse = np.zeros(len(features))
    for places in pools.values():
        effect = np.mean((root[:, places] ** 2).sum(axis=0) / np.maximum(unclustered[places], 1e-300))
        steps = 0 if features[places[0]].is_rare else round(math.log(max(effect, _LEAST_EFFECT), EFFECT_STEP))
        coarse[places], root[:, places] = unclustered[places] * EFFECT_STEP**steps, 0
    covariance = root.T @ root
    covariance[np.diag_indices_from(covariance)] += coarse
    return covariance


def psu_totals(job: Job, features: Sequence[Feature]) -> FloatArray:
    """Return each PSU's linearized total of each feature, a row per PSU."""
    return _totals(job, features)[0]


def _totals(job: Job, features: Sequence[Feature]) -> tuple[FloatArray, FloatArray]:
    """Return the PSUs' totals, and each feature's variance if households or records were drawn one by one."""
    design = job.design
    check_memory(24 * design.n_psus * len(features), "Finding the design covariance", "Name fewer variables.")
    totals, unclustered = np.empty((len(features), design.n_psus)), np.zeros(len(features))
    for number, table in enumerate(job.tables):
        places = np.array([place for place, feature in enumerate(features) if feature.table == number])
        share = (table.weight if table.unblurred is None else table.unblurred) / table.weight.sum()
        linearize = _linearizer(table if table.row is None else job.tables[0])
        for part in row_blocks(len(places), len(share)):
            job.progress("Finding the design covariance", float(places[part.start]) / len(features))
            scores = np.empty((len(places[part]), len(share)))
            feature_values([features[place] for place in places[part]], slice(None), scores, range(len(scores)))
            scores *= share
            if table.row is not None:
                scores = np.array([group_sums(table.row, each, design.n_records) for each in scores])
            for place, each in zip(places[part], linearize(scores.T).T, strict=True):
                totals[place] = group_sums(design.psu, each, design.n_psus)
                of_units = each if job.household is None else np.bincount(job.household, each)
                unclustered[place] = of_units @ of_units
    return totals.T, unclustered


def _linearizer(table: Companion) -> Callable[[FloatArray], FloatArray]:
    """Return the function from weighted scores to those that allow for the table's weighting."""
    if not table.weighting or not table.weighting[1].columns:
        return lambda scores: scores
    return fit_weighting(table.weight if table.before is None else table.before, *table.weighting).linearize


def _replicate_root(job: Job, totals: FloatArray) -> FloatArray:
    """Return each replicate's scaled change in the totals, under the replication method that the job names."""
    design = job.design
    replicates = make_replicates(design, job.replication.model_copy(update={"replicates": None}), job.rng, job.data)
    unit = np.zeros(design.n_psus, dtype=np.int64)
    unit[design.psu] = replicates.unit
    changes = (replicates.factors - 1).T @ group_sums(unit, totals, len(replicates.factors))
    return np.sqrt(replicates.scale * replicates.rscales)[:, None] * changes
