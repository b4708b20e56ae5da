"""Jackknives that delete a PSU or a group of PSUs, and the method of random groups."""

import numpy as np

from sdcaudit.arrays import IntArray
from sdcaudit.errors import UsageError
from sdcaudit.replication.schemes.scheme import Scheme, Strata, check_size, without_strata

_TOO_MANY_PSUS = "This jackknife makes a replicate per PSU. Choose delete-a-group, fay or sdr, or name the PSU column."


def jk1(strata: Strata) -> Scheme:
    """Delete one PSU at a time and give all others n/(n − 1). The scale is (1 − f)(n − 1)/n."""
    n = strata.n_psus
    check_size(n, n, _TOO_MANY_PSUS)
    notes = ("jk1 ignores the strata, so it tends to overstate variances; jkn uses them.",) if len(strata) > 1 else ()
    deviations = np.where(np.eye(n, dtype=bool), -1, 1 / (n - 1))
    return without_strata(deviations, np.arange(n), strata, scale=(n - 1) / n, df=n - 1, notes=notes)


def jkn(strata: Strata) -> Scheme:
    """Delete one PSU at a time and give the rest of its stratum n/(n − 1). The rscales are (1 − f)(n − 1)/n."""
    check_size(strata.n_psus, strata.n_psus, _TOO_MANY_PSUS)
    stratum = strata.of_psu
    n = strata.sizes[stratum]
    factors = np.where(stratum[:, None] == stratum, n / (n - 1), 1.0)
    np.fill_diagonal(factors, 0)
    rscales = (1 - strata.fraction[stratum]) * (n - 1) / n
    return Scheme(factors, np.arange(strata.n_psus), 1.0, strata.df, rscales)


def delete_a_group(strata: Strata, n_groups: int) -> Scheme:
    """Deal the PSUs into G groups and delete one group at a time. The scale is (G − 1)/G.

    The rest of each stratum makes up the deleted weight. A stratum with n < G PSUs is in only n replicates, so its
    factors move √(G(n − 1)/((G − 1)n)) times as far, which keeps the variance unbiased.
    """
    group = _deal(strata, n_groups)
    cells, row, members = np.unique(strata.of_psu * n_groups + group, return_inverse=True, return_counts=True)
    check_size(len(cells), n_groups, "Ask for fewer replicates.")
    stratum, group = np.divmod(cells, n_groups)
    deleted = np.zeros((len(strata), n_groups))
    deleted[stratum, group] = members
    n = strata.sizes
    deviations = (deleted / (n[:, None] - deleted))[stratum]
    deviations[np.arange(len(cells)), group] = -1
    reach = np.sqrt(np.minimum(1, n_groups * (n - 1) / ((n_groups - 1) * n))) * strata.shrink
    notes = () if n_groups == strata.n_psus else (_random_grouping("delete-a-group", n_groups),)
    df = min(strata.df, n_groups - 1)
    return Scheme(1 + deviations * reach[stratum, None], row, (n_groups - 1) / n_groups, df, notes=notes)


def random_groups(strata: Strata, n_groups: int) -> Scheme:
    """Deal the PSUs into G groups and keep one at a time, with factor G. The scale is (1 − f)/(G(G − 1))."""
    group = _deal(strata, n_groups)
    notes = [] if n_groups == strata.n_psus else [_random_grouping("random-groups", n_groups)]
    if (strata.sizes % n_groups).any():
        notes.append(
            f"Not every stratum divides evenly among {n_groups} groups, so the groups differ in make-up and "
            "variances tend to be overstated, most of all for totals; delete-a-group has no such bias."
        )
    scale = 1 / (n_groups * (n_groups - 1))
    deviations = n_groups * np.eye(n_groups) - 1
    return without_strata(deviations, group, strata, scale=scale, df=n_groups - 1, notes=tuple(notes))


def _deal(strata: Strata, n_groups: int) -> IntArray:
    if n_groups > strata.n_psus:
        raise UsageError(
            f"{strata.n_psus:,} PSUs cannot fill {n_groups:,} groups.", f"Ask for at most {strata.n_psus:,} replicates."
        )
    return np.arange(strata.n_psus) % n_groups


def _random_grouping(method: str, n_groups: int) -> str:
    return f"{method} draws {n_groups} groups at random, so a variance differs by chance from the Taylor variance."
