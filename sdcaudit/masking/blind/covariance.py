"""Step 1: the linearized design covariance of the features' totals. No later step reads the strata and PSUs."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, group_sums, nests, row_blocks
from sdcaudit.estimation.variance import scaled_deviations
from sdcaudit.files.limits import check_memory
from sdcaudit.masking.blind.features.matrix import FactorUnits, FeatureBlock, FeatureMatrix
from sdcaudit.masking.blind.features.scores import Feature, feature_values, places_by_table
from sdcaudit.masking.blind.figures.steered import SteeredFigures
from sdcaudit.masking.blind.lower_bounds import USUAL_FLOOR, USUAL_FLOOR_IF_ROUNDED, floors, rounded_effects
from sdcaudit.masking.blind.targets import Constraints, Targets, rounded_variances
from sdcaudit.masking.job import Job
from sdcaudit.masking.tables import ReleasedTable
from sdcaudit.replication.methods import make_replicates
from sdcaudit.replication.weighting.reweight import fit_weighting

OWN_VARIANCE = ("sdr",)
"""The replication methods that estimate another variance than linearization does."""
_FEATURES_AT_ONCE = 16
"""The scores of so many features in a block stay in the processor's cache."""
_DOING = "Finding the design covariance"


def design_targets(job: Job, figures: SteeredFigures, matrix: FeatureMatrix, df: int) -> Targets:
    """Measure the features of the `matrix` under the true design: those of the `figures`, and then the probes."""
    totals, unclustered = _psu_totals(job, matrix)
    is_own = job.replication.method in OWN_VARIANCE
    root = _replicate_root(job, totals) if is_own else scaled_deviations(job.design, totals)
    true, is_coarse = np.einsum("pj,pj->j", root, root), np.array([each.is_coarse for each in matrix.features])
    effects = np.maximum(true / np.maximum(unclustered, 1e-300), 1e-9)
    variances = np.where(is_coarse, unclustered * rounded_effects(figures, effects), true)

    rounded = rounded_variances(variances)
    constraints = Constraints.of(figures, rounded)
    exact = constraints.squares(np.ascontiguousarray(root.T))
    usual = constraints.if_independent(rounded * np.where(is_coarse, USUAL_FLOOR_IF_ROUNDED, USUAL_FLOOR))
    of_differences = np.where(constraints.is_exact, rounded_variances(exact), floors(exact, usual))
    constraints = replace(constraints, variances=np.where(constraints.ratio, of_differences, constraints.variances))

    # What is not clustered has the design effect 1 − f, here averaged over the records as their variance is.
    unsampled = np.average(1 - job.design.fraction[job.design.stratum], weights=job.tables[0].weight ** 2)
    of_core, psu_size = root[:, figures.members], matrix.units.n_weighted / job.design.n_psus
    return Targets(figures, variances, of_core.T @ of_core, constraints, df, psu_size, max(0.01, float(unsampled)))


def psu_contrasts(job: Job, features: Sequence[Feature]) -> FloatArray:
    """Return C, a row per PSU, such that CᵀC is the true covariance of the features' totals."""
    matrix = FeatureMatrix(FactorUnits(job.tables, job.household), features, is_exact=True)
    return scaled_deviations(job.design, _psu_totals(job, matrix)[0])


def _psu_totals(job: Job, matrix: FeatureMatrix) -> tuple[FloatArray, FloatArray]:
    """Return each feature's Σ w·x / Σ w, summed by PSU, and its variance if the units were drawn one by one."""
    design = job.design
    check_memory(24 * design.n_psus * len(matrix), _DOING, "Name fewer variables.")
    totals, unclustered = np.zeros((len(matrix), design.n_psus)), np.zeros(len(matrix))
    has_weighting = any(table.has_weighting for table in job.tables)
    if not has_weighting and (job.household is None or nests(job.household, design.psu)):
        _sum_by_unit(job, matrix, totals, unclustered)
    else:
        _sum_linearized(job, matrix.features, totals, unclustered)
    return totals.T, unclustered


def _sum_by_unit(job: Job, matrix: FeatureMatrix, totals: FloatArray, unclustered: FloatArray) -> None:
    """Without a weighting, a unit's score does not depend on the others, so they can be summed block by block."""
    if any(table.unblurred is not None for table in job.tables):
        units = FactorUnits([replace(table, weight=table.true_weight) for table in job.tables], job.household)
        matrix = FeatureMatrix(units, matrix.features)
    psu = np.zeros(matrix.units.count, dtype=np.min_scalar_type(-job.design.n_psus))
    psu[matrix.units.of_record] = job.design.psu

    def sums(block: FeatureBlock) -> tuple[IntArray, IntArray, FloatArray, FloatArray]:
        order = np.argsort(psu[block.units], kind="stable")
        psus, starts = np.unique(psu[block.units][order], return_index=True)
        mass, parts, squares = matrix.units.mass[block.units][order].astype(matrix.dtype), [], []
        for values in np.array_split(block.values, 1 + len(block.places) // _FEATURES_AT_ONCE):
            scores = values.take(order, axis=1, mode="clip")
            scores *= mass
            parts.append(np.add.reduceat(scores, starts, axis=1))
            squares.append(np.vecdot(scores, scores))
        return block.places, psus, np.vstack(parts), np.concatenate(squares)

    for places, psus, part, squares in matrix.map(sums, None, job.progress, _DOING):
        totals[np.ix_(places, psus)] += part
        unclustered[places] += squares


def _sum_linearized(job: Job, features: Sequence[Feature], totals: FloatArray, unclustered: FloatArray) -> None:
    """Sum the scores as the weighting leaves them. That takes whole features, a few at a time."""
    design = job.design
    for number, places in places_by_table(features).items():
        table = job.tables[number]
        share = table.true_weight / table.true_weight.sum()
        linearize, of_main = _linearizer(table), None if table.row is None else _linearizer(job.tables[0])
        for part in row_blocks(len(places), len(share)):
            job.progress(_DOING, places[part.start] / len(features))
            some = [features[place] for place in places[part]]
            scores = feature_values(some, slice(None), np.empty((len(some), len(share))), range(len(some)))
            scores *= share
            scores = linearize(scores.T)
            if of_main and table.row is not None:
                scores = of_main(group_sums(table.row, scores, design.n_records))
            for place, each in zip(places[part], scores.T, strict=True):
                totals[place] = group_sums(design.psu, each, design.n_psus)
                of_units = each if job.household is None else np.bincount(job.household, each)
                unclustered[place] = of_units @ of_units


def _linearizer(table: ReleasedTable) -> Callable[[FloatArray], FloatArray]:
    """Return the function from weighted scores to those that allow for the table's weighting."""
    if table.weighting and table.has_weighting:
        return fit_weighting(table.base_weight, *table.weighting).linearize
    return lambda scores: scores


def _replicate_root(job: Job, totals: FloatArray) -> FloatArray:
    """Return each replicate's scaled change in the totals, under the replication method that the job names."""
    design = job.design
    replicates = make_replicates(design, job.replication.model_copy(update={"replicates": None}), job.rng, job.data)
    unit = np.zeros(design.n_psus, dtype=np.int64)
    unit[design.psu] = replicates.unit
    changes = (replicates.factors - 1).T @ group_sums(unit, totals, len(replicates.factors))
    return np.sqrt(replicates.scale * replicates.rscales)[:, None] * changes
