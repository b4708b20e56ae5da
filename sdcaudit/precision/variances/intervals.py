"""Confidence intervals, and the degrees of freedom that a domain has for them."""

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.design import Design, Replicates
from sdcaudit.estimation.domains import Domain
from sdcaudit.estimation.variance import nominal_df
from sdcaudit.precision.variances.degrees_of_freedom import factor_deviations

_MOST_ROWS = 1_500
_NEW_DIRECTION = 0.4
"""A direction counts if some record has this share of its length in it. Reweighting adds only fainter ones."""


def t_quantile(df: FloatArray, confidence: float = 0.95) -> FloatArray:
    """Return the multiple of the standard error that makes half of a confidence interval."""
    from scipy.special import stdtrit

    return stdtrit(df, (1 + confidence) / 2)


def korn_graubard(
    share: FloatArray, variance: FloatArray, n: IntArray, df: FloatArray, confidence: float
) -> tuple[FloatArray, FloatArray]:
    """Return the Clopper-Pearson limits for p(1 − p)/v × (t_n−1 / t_df)² trials (Korn and Graubard 1998).

    Where no record or every record is a case, n takes the place of p(1 − p)/v, and the df still count. As in R's survey
    package, the number of trials is not capped at n.
    """
    from scipy.special import betaincinv

    share, tail = np.clip(share, 0, 1), (1 - confidence) / 2
    is_extreme = np.minimum(share, 1 - share) < 1e-12
    with np.errstate(all="ignore"):
        trials = np.where(is_extreme, n, share * (1 - share) / variance)
        trials *= (t_quantile(np.maximum(n - 1.0, 1), confidence) / t_quantile(df, confidence)) ** 2
        cases, others = trials * share, trials * (1 - share)
        lower = np.where(share < 1e-12, 0, betaincinv(cases, others + 1, tail))
        upper = np.where(share > 1 - 1e-12, 1, betaincinv(cases + 1, others, 1 - tail))
    is_fixed = (variance == 0) & ~is_extreme  # A share that calibration sets, for instance.
    return np.where(is_fixed, share, lower), np.where(is_fixed, share, upper)


def design_df(design: Design, weight: FloatArray, domains: list[Domain]) -> IntArray:
    """Return for each domain the PSUs that hold it, less the strata that do. Certainty strata count for nothing."""
    found, most = [], nominal_df(design)
    for domain in domains:
        held = np.unique(design.psu[domain.rows][weight[domain.rows] != 0])
        strata = design.psu_stratum[held]
        strata = strata[design.fraction[strata] < 1]
        found.append(min(most, len(strata) - len(np.unique(strata))) if domain.column else most)
    return np.array(found)


def replicate_df(replicates: Replicates, domains: list[Domain]) -> IntArray:
    """Return for each domain, the whole sample first, the number of directions in which its replicates vary.

    For plain replicates this is their rank in the domain. Reweighting raises that rank to the number of replicates,
    by small changes that carry no information, so only clearly new directions count. Where the whole sample shows
    fewer than its stated df, a domain gets its share of these. None gets more than is stated for it.
    """
    if len(domains) == 1:
        return np.array([replicates.df])
    counts = np.array([_directions(replicates, domain) for domain in domains])
    stretch = max(1, replicates.df / max(1, counts[0]))
    stated = {f"{name} = {level}": df for name, levels in replicates.domain_df.items() for level, df in levels.items()}
    most = [stated.get(domain.name, replicates.df) for domain in domains[1:]]
    return np.array([replicates.df, *np.minimum(np.floor(counts[1:] * stretch + 1e-9), most)], dtype=np.int64)


def _directions(replicates: Replicates, domain: Domain) -> int:
    """Return the rank of a domain's factors by a pivoted Cholesky decomposition, which stops at faint directions."""
    from scipy.linalg.lapack import dpstrf

    units = np.unique(replicates.unit[domain.rows][replicates.weight[domain.rows] != 0])
    if len(units) > _MOST_ROWS:
        units = np.random.default_rng(0).choice(units, _MOST_ROWS, replace=False)
    rows = factor_deviations(replicates, units).astype(np.float64)
    lengths = np.linalg.norm(rows, axis=1)
    if not lengths.any():
        return 0
    # A certainty unit moves only with the reweighting, and must not be blown up to the length of the others.
    rows /= np.maximum(lengths, 0.7 * np.quantile(lengths[lengths > 0], 0.9))[:, None]
    return int(dpstrf(rows @ rows.T, tol=_NEW_DIRECTION**2)[2])
