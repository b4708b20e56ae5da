"""Blind replicates: a function of the released data, the design covariance of its features, and the seed.

They are made for the final weight. The covariance allows for the weighting, under which a control total has no
variance, so every replicate meets it, and no cell of a withheld variable leaves its mark on the factors.
"""

from dataclasses import replace

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.design import Replicates
from sdcaudit.errors import DataError, UsageError, counted, listing
from sdcaudit.estimation.variance import nominal_df
from sdcaudit.files.limits import check_memory, check_size
from sdcaudit.masking.blind.choosing import Choice, choose_features, draw_probes
from sdcaudit.masking.blind.core import core_bases, without_outliers
from sdcaudit.masking.blind.covariance import design_covariance
from sdcaudit.masking.blind.factors import Noise, Records
from sdcaudit.masking.blind.features import Units
from sdcaudit.masking.blind.mixing import dithered, match_variances, noise_size, random_root, rotation
from sdcaudit.masking.job import Job
from sdcaudit.masking.result import MaskingResult

NOISE_WIDTH = 64
FEWEST_REPLICATES = 8
_DOUBLE_PRECISION_WORK = 2e10


def blind(job: Job) -> MaskingResult:
    """Make replicate weights that have no clusters, and give the steered figures the variances of the design."""
    units, df = Units(job.tables, job.household), nominal_df(job.design)
    if not df:
        raise DataError(
            "Every stratum was taken with certainty or has one PSU, so there is no sampling variance to estimate.",
            "Check the fpc and certainty columns and the lonely_psu rule.",
        )
    choice = choose_features(job, units.n_weighted)
    features = choice.features + draw_probes(job, choice)
    covariance = design_covariance(job, features)

    rank = min(df, choice.n_fixed + len(choice.core) + choice.n_components)
    count = _count_replicates(job, rank, units.count)
    noise = Noise(units.count, max(count - 1 - rank, min(count - 1, NOISE_WIDTH)), job.rng)
    is_small = units.count * (len(features) + count) ** 2 <= _DOUBLE_PRECISION_WORK
    records = Records(units, features, noise, np.float64 if is_small else np.float32, job.progress)
    coefficients, errors, details = _coefficients(records, choice, covariance, rank, count, job.rng)
    factors, scale = replace(records, features=choice.features).factors(coefficients)

    weight = job.tables[0].weight
    df = df if count > rank + NOISE_WIDTH else min(df, count - 1)
    replicates = Replicates(weight, weight, factors, units.of_record, scale, np.ones(count), df, "blind")
    return _result(job, choice, replicates, errors, details)


def _count_replicates(job: Job, rank: int, n_units: int) -> int:
    """By default, enough for the covariance and the noise to lie apart, while the release stays a manageable file."""
    affordable = int(np.clip(100_000_000 // job.design.n_records, 80, 320))
    count = job.replication.replicates or min(8 * ((rank + NOISE_WIDTH) // 8 + 1), affordable)
    if count < FEWEST_REPLICATES:
        raise UsageError(
            f"{count} replicates are too few for method blind.", f"Ask for {FEWEST_REPLICATES} or more; 80 is usual."
        )
    check_size(job.design.n_records, count)
    check_memory(4 * n_units * count, "Making blind replicates", "Ask for fewer replicates.")
    return count


def _coefficients(
    records: Records, choice: Choice, covariance: FloatArray, rank: int, count: int, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray, dict[str, float]]:
    """Return what turns features and noise into deviations, the figures' errors in standard error, and an account."""
    gram, noise = records.moments()
    fixed, rest = core_bases(gram, choice)
    kept = without_outliers(rest, records.outliers(rest))
    basis, steered = np.hstack([fixed, kept]), slice(len(choice.features))
    size = noise_size(gram, covariance, basis, noise, slice(steered.stop, None))

    mix, width = rotation(count, rng), min(rank, count - 1)
    is_whole = min(rank, basis.shape[1]) <= width
    of_basis, unclustered = (
        basis.T @ covariance @ basis,
        size * np.sqrt(np.mean((basis.T @ noise) ** 2) * noise.shape[1]),
    )
    root = dithered(random_root(of_basis, width, rng), fixed.shape[1], unclustered, rng)

    # The dither, and a projection to few replicates, change the core's variances a little. Put them back.
    held = fixed if is_whole else _without_variance(fixed, covariance)
    core = [*range(choice.n_fixed), *choice.core]
    parts = gram[core] @ basis
    wanted = np.maximum(np.einsum("jk,jk->j", parts @ of_basis, parts), 0)
    root += parts.T @ match_variances(parts @ parts.T, held[core], parts @ root, wanted, 0)
    of_noise = size * mix[-records.noise.width :]
    of_features = basis @ (root @ mix[:width] - basis.T @ noise @ of_noise)

    held = basis if is_whole else held
    variances = np.diag(covariance)[steered]
    changes = (gram @ of_features + noise @ of_noise)[steered]
    rounding = float(np.finfo(records.dtype).eps)
    of_features[steered] += match_variances(gram[steered, steered], held[steered], changes, variances, rounding)

    found = np.linalg.norm((gram @ of_features + noise @ of_noise)[steered], axis=1)
    varies = variances > 1e-8 * (noise[steered] ** 2).sum(axis=1)
    errors = np.where(varies, found / np.sqrt(np.where(varies, variances, 1)) - 1, 0)
    details = {
        "features": basis.shape[1],
        "outliers": rest.shape[1] - kept.shape[1],
        "whole_covariance": is_whole,
        "noise_design_effect": size**2,
    }
    return np.vstack([of_features[steered], of_noise]), errors, details


def _without_variance(basis: FloatArray, covariance: FloatArray) -> FloatArray:
    """Return the part of a basis that the design fixes: the control totals."""
    values, vectors = np.linalg.eigh(basis.T @ covariance @ basis)
    return basis @ vectors[:, values <= 1e-12 * np.diag(covariance).max()]


def _result(
    job: Job, choice: Choice, replicates: Replicates, errors: FloatArray, details: dict[str, float]
) -> MaskingResult:
    domains = {name: tuple(held) for name, held in choice.domains.items()}
    inside = f", also by {listing(domains)}" if domains else ""
    summary = (
        f"Made {replicates.n_replicates:,} blind replicates, which have no pseudo-PSUs. They give the true design's "
        f"standard errors for the means of {counted(len(choice.variables), 'variable')}{inside}."
    )
    notes = []
    if choice.left_out:
        notes.append(
            f"The file has too few records to steer {counted(len(choice.left_out), 'variable')}: "
            f"{listing(choice.left_out, most=10)}. Their standard errors are estimated. Name those that matter most."
        )
    known = {name.strip().casefold() for name in choice.variables + choice.left_out}
    if rare := [name for name in job.step.variables if name.strip().casefold() not in known]:
        notes.append(f"Not steered, since fewer than three records share or vary in a value: {listing(rare, most=10)}.")
    notes += [
        f"Only {len(domains[name]):,} of the {len(choice.variables):,} steered variables fit inside the domains of "
        f"{name}. Name fewer variables, or domains with fewer levels."
        for name in choice.cut_short
    ]
    if missed := int((np.abs(errors) > 0.02).sum()):
        notes.append(
            f"{missed:,} of the {len(errors):,} steered figures miss their standard error by more than 2%, "
            f"at worst by {np.abs(errors).max():.0%}. More replicates or fewer domains would help."
        )
    details |= {
        "figures": len(errors),
        "replicates": replicates.n_replicates,
        "worst_error": float(np.abs(errors).max()),
    }
    variables = tuple(choice.variables)
    replicates = replace(replicates, steered=variables, steered_domains=domains)
    return MaskingResult("blind", summary, job.design, None, variables, details, tuple(notes), domains, replicates)
