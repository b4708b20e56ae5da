"""The design variances of the features' totals. They are all that the replicates learn of strata and PSUs."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, group_sums, nests, row_blocks
from sdcaudit.estimation.variance import scaled_deviations
from sdcaudit.files.limits import check_memory
from sdcaudit.masking.blind.choice import SteeredFigures
from sdcaudit.masking.blind.differences import Differences
from sdcaudit.masking.blind.features import Feature, feature_values
from sdcaudit.masking.blind.matching import rounded_variances
from sdcaudit.masking.blind.units import Block, FeatureMatrix, Units
from sdcaudit.masking.companion import Companion
from sdcaudit.masking.job import Job
from sdcaudit.replication.methods import make_replicates
from sdcaudit.replication.weighting.reweight import fit_weighting

OWN_VARIANCE = ("sdr",)
"""The replication methods that estimate another variance than linearization does."""
EFFECT_STEP = 1.5
"""A rounded design effect is a power of this, so that the standard error is within about 10%."""
LEAST_RATIO = 0.88
"""The floor of a difference's standard error is at least this share of the true one."""
_LEAST_EFFECT = 0.1
_FLOOR_STEP, _USUAL_FLOOR, _USUAL_FLOOR_IF_ROUNDED = 1.25, 0.85, 0.95
_FEATURES_AT_ONCE = 16
_DOING = "Finding the design covariance"


def design_variances(
    job: Job, choice: SteeredFigures, matrix: FeatureMatrix
) -> tuple[FloatArray, FloatArray, Differences]:
    """Return the linearized variance of each Σ w·x / W, with W the table's weight total as a constant.

    Also return the covariance of the core's members, and the variances of the chosen differences.
    """
    features, (totals, unclustered) = matrix.features, _totals(job, matrix)
    is_own = job.replication.method in OWN_VARIANCE
    root = _replicate_root(job, totals) if is_own else scaled_deviations(job.design, totals)
    true, is_coarse = np.einsum("pj,pj->j", root, root), np.array([each.is_coarse for each in features])
    effects = np.maximum(true / np.maximum(unclustered, 1e-300), 1e-9)
    variances = np.where(is_coarse, unclustered * EFFECT_STEP ** _effect_steps(features, choice, effects), true)

    # A floor is a little under the variance of independent means, unless that is far too small. So it seldom tells
    # anything that the variances of the two means do not.
    pairs = Differences.of(choice)
    usual = rounded_variances(variances) * np.where(is_coarse, _USUAL_FLOOR_IF_ROUNDED, _USUAL_FLOOR)
    of_pairs, usual = pairs.squares(np.ascontiguousarray(root.T)), pairs.if_independent(usual)
    excess = np.divide(LEAST_RATIO**2 * of_pairs, usual, out=np.ones_like(usual), where=usual > 0)
    floors = usual * _FLOOR_STEP ** np.ceil(np.log(np.maximum(excess, 1)) / np.log(_FLOOR_STEP))
    pairs = replace(pairs, variances=np.where(pairs.is_exact, rounded_variances(of_pairs), floors))
    return variances, root[:, choice.members].T @ root[:, choice.members], pairs


def _effect_steps(features: Sequence[Feature], choice: SteeredFigures, effects: FloatArray) -> FloatArray:
    """Return the power of `EFFECT_STEP` that stands for each design effect, where that is rounded.

    A rare figure gets the design effect 1, and a pool its mean. But a bounded figure must not fall short. Its design
    effect is taken relative to that of the same item in the whole sample, and its pool gets the largest of these, or
    one step under the mean of all such figures of its domain column if that is more.
    """

    def rounded(effect: FloatArray) -> FloatArray:
        return np.round(np.log(effect) / np.log(EFFECT_STEP))

    def grouped(key: Callable[[Feature], Hashable | None], places: Sequence[int]) -> list[list[int]]:
        groups: dict[Hashable, list[int]] = {}
        for place in places:
            groups.setdefault(key(features[place]) or place, []).append(place)
        return list(groups.values())

    steps = np.zeros(len(features))
    coarse = {place for place, each in enumerate(features) if each.is_coarse and not each.is_rare}
    for pool in grouped(lambda each: each.pool, sorted(coarse.difference(choice.bounded))):
        steps[pool] = rounded(np.maximum(effects[pool].mean(), _LEAST_EFFECT))

    bounded = sorted(coarse.intersection(choice.bounded))
    whole = {
        (each.table, each.item): max(effect, 1)
        for each, effect in zip(features, effects, strict=True)
        if each.domain is None and each.is_mean and not each.is_coarse
    }
    steps[bounded] = rounded(np.array([whole.get((features[j].table, features[j].item), 1) for j in bounded]))
    relative = effects / EFFECT_STEP**steps
    for column in grouped(lambda each: each.domain and (each.table, each.domain.column), bounded):
        relative[column] = np.maximum(relative[column], relative[column].mean() / EFFECT_STEP)
    for pool in grouped(lambda each: each.pool, bounded):
        steps[pool] += rounded(relative[pool].max())
    return steps


def psu_contrasts(job: Job, features: Sequence[Feature]) -> FloatArray:
    """Return C, a row per PSU, such that CᵀC is the true covariance of the features' totals."""
    return scaled_deviations(
        job.design, _totals(job, FeatureMatrix(Units(job.tables, job.household), features, is_exact=True))[0]
    )


def _totals(job: Job, matrix: FeatureMatrix) -> tuple[FloatArray, FloatArray]:
    """Return the PSUs' totals, and each feature's variance if households or records were drawn one by one."""
    design, features = job.design, matrix.features
    check_memory(24 * design.n_psus * len(features), _DOING, "Name fewer variables.")
    totals, unclustered = np.zeros((len(features), design.n_psus)), np.zeros(len(features))
    is_plain = not any(table.weighting and table.weighting[1].columns for table in job.tables)
    if is_plain and (job.household is None or nests(job.household, design.psu)):
        _add_plain_totals(job, matrix, totals, unclustered)
    else:
        _add_linearized_totals(job, features, totals, unclustered)
    return totals.T, unclustered


def _add_plain_totals(job: Job, matrix: FeatureMatrix, totals: FloatArray, unclustered: FloatArray) -> None:
    """Without a weighting, a unit's score does not depend on the others, so they can be summed block by block."""
    if any(table.unblurred is not None for table in job.tables):
        units = Units([replace(table, weight=table.true_weight) for table in job.tables], job.household)
        matrix = FeatureMatrix(units, matrix.features)
    psu = np.zeros(matrix.units.count, dtype=np.min_scalar_type(-job.design.n_psus))
    psu[matrix.units.of_record] = job.design.psu

    def sums(block: Block) -> tuple[IntArray, IntArray, FloatArray, FloatArray]:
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


def _add_linearized_totals(job: Job, features: Sequence[Feature], totals: FloatArray, unclustered: FloatArray) -> None:
    """Sum the scores as the weighting leaves them, a few whole features at a time."""
    design = job.design
    for number, table in enumerate(job.tables):
        places = np.array([place for place, feature in enumerate(features) if feature.table == number])
        share = table.true_weight / table.true_weight.sum()
        linearize, of_main = _linearizer(table), None if table.row is None else _linearizer(job.tables[0])
        for part in row_blocks(len(places), len(share)):
            job.progress(_DOING, float(places[part.start]) / len(features))
            scores: FloatArray = np.empty((len(places[part]), len(share)))
            feature_values([features[place] for place in places[part]], slice(None), scores, range(len(scores)))
            scores *= share
            scores = linearize(scores.T)
            if of_main and table.row is not None:
                scores = of_main(group_sums(table.row, scores, design.n_records))
            for place, each in zip(places[part], scores.T, strict=True):
                totals[place] = group_sums(design.psu, each, design.n_psus)
                of_units = each if job.household is None else np.bincount(job.household, each)
                unclustered[place] = of_units @ of_units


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
