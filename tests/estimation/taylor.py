from sdcaudit.arrays import group_sums
from sdcaudit.estimation.variance import stratum_variances


def linearized_variance(design, weighted_scores):
    """Return the Taylor variance of the total of w·z, given as a vector or as a matrix with a row per record."""
    totals = group_sums(design.psu, weighted_scores.reshape(design.n_records, -1), design.n_psus)
    return stratum_variances(design, totals).sum(axis=0).reshape(weighted_scores.shape[1:])
