"""A survey of two cycles, in which the cycle is constant within strata, and replicates with faults planted in it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sdcaudit.design import Design
from sdcaudit.precision.compare import Comparison
from sdcaudit.precision.selection.statistics import select_statistics
from sdcaudit.precision.settings import PrecisionSettings
from sdcaudit.precision.variances.estimators import TaylorEstimator
from sdcaudit.replication.methods import Replication, make_replicates

FAULTS = ("cycles move together", "one cycle too calm", "clusters ignored")


def two_cycles(rng, *, n_strata=24, n_outcomes=16, size=50, psu_spread=0.25):
    """Return the data and its design. The outcomes share a factor, in records and in PSUs alike."""
    psu = np.repeat(np.arange(2 * n_strata), size)
    n, stratum = len(psu), psu // 2

    def correlated(count):
        return 0.5 * rng.normal(size=(count, 1)) + rng.normal(size=(count, n_outcomes))

    values = correlated(n) + psu_spread * correlated(2 * n_strata)[psu]
    values[:, 1::3] = values[:, 1::3] > 0.8
    data = pd.DataFrame(values).add_prefix("y")
    data = data.assign(
        cycle=2017 + 2 * (stratum % 2),
        region=np.array(list("NESW"))[stratum * 4 // n_strata],
        sex=rng.integers(1, 3, n),
        schooling=rng.integers(1, 5, n),
        weight=rng.lognormal(5, 0.4, n),
        stratum=stratum,
        psu=psu,
    )
    return data, Design.from_codes(weight=data["weight"], stratum=stratum, psu=psu)


def comparison_of(data, design):
    hidden = ["weight", "stratum", "psu"]
    selection = select_statistics(data, PrecisionSettings(), exclude=hidden, secret=(), psu=design.psu)
    return Comparison(selection, TaylorEstimator(design))


def search_of(data, design):
    return comparison_of(data, design).search


def true_replicates(design, rng, method="fay", count=None):
    return make_replicates(design, Replication(method=method, replicates=count), rng)


def planted(data, design, rng, fault):
    """Return Fay replicates whose standard errors are wrong for the cycles."""
    replicates, later = true_replicates(design, rng), (data["cycle"] == 2019).to_numpy()
    changes = replicates.factors[replicates.unit] - 1
    if fault == "one cycle too calm":
        changes[later] *= 0.6
    elif fault == "clusters ignored":
        changes = rng.permutation(changes)
    else:  # Take half of each difference between the cycles out of the factors. Whole-sample errors hardly change.
        values, weight = data.filter(regex=r"^y\d+$").to_numpy(copy=True), design.weight
        for cycle in (later, ~later):
            values[cycle] -= np.average(values[cycle], axis=0, weights=weight[cycle])
        scores = values * np.where(later, 1, -1)[:, None]
        weighted = scores.T * weight
        changes -= 0.5 * scores @ np.linalg.solve(weighted @ scores, weighted @ changes)
    return replace(replicates, factors=1 + changes, unit=np.arange(len(data)))
