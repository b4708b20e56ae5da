"""The linearized (Taylor) variance of a stratified cluster sample.

It is Σ_h (1 − f_h) n_h/(n_h − 1) Σ_i (U_hi − Ū_h)², where U_hi is the total of weight × score in PSU i of stratum h.
"""

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.design import Design


def stratum_variances(design: Design, psu_totals: FloatArray) -> FloatArray:
    """Return each stratum's part of the variance, from PSU totals with a column per figure."""
    sizes = design.psus_per_stratum
    return np.add.reduceat(scaled_deviations(design, psu_totals) ** 2, np.cumsum(sizes) - sizes)


def scaled_deviations(design: Design, psu_totals: FloatArray) -> FloatArray:
    """Return C, a row per PSU, such that CᵀC is the covariance of the totals.

    A stratum's only PSU is measured against the mean of all PSUs.
    """
    sizes = design.psus_per_stratum
    means = np.add.reduceat(psu_totals, np.cumsum(sizes) - sizes) / sizes[:, None]
    means[sizes == 1] = psu_totals.mean(axis=0)
    deviations = np.repeat(means, sizes, axis=0)
    np.subtract(psu_totals, deviations, out=deviations)
    deviations *= np.repeat(np.sqrt(stratum_multipliers(design)), sizes)[:, None]
    return deviations


def stratum_multipliers(design: Design) -> FloatArray:
    """Return (1 − f) n/(n − 1) for each stratum, or 1 − f for one with a single PSU."""
    design.check_has_variance()
    sizes = design.psus_per_stratum
    return (1 - design.fraction) * sizes / np.maximum(sizes - 1, 1)


def nominal_df(design: Design) -> int:
    """Return PSUs minus strata, leaving out the strata that were taken with certainty.

    If every stratum has one PSU, they are measured against their mean, which leaves one less than their number.
    """
    sizes = design.psus_per_stratum[design.fraction < 1]
    return int((sizes - 1).sum()) or (max(1, len(sizes) - 1) if design.centres_lonely else 0)
