import numpy as np
import pandas as pd
import pytest

from sdcaudit.design import Design
from sdcaudit.replication.methods import Replication, make_replicates


@pytest.fixture(scope="session")
def random_design():
    """Return a maker of designs with the given PSUs a stratum, and two variables for their records."""

    def make(sizes, seed=0, fractions=None):
        rng = np.random.default_rng(seed)
        psu = rng.permutation(np.repeat(np.arange(sum(sizes)), rng.integers(1, 4, sum(sizes))))
        stratum = np.repeat(np.arange(len(sizes)), sizes)[psu]
        fraction = None if fractions is None else np.asarray(fractions)[stratum]
        design = Design.from_codes(weight=rng.uniform(1, 9, len(psu)), stratum=stratum, psu=psu, fraction=fraction)
        return design, rng.normal(3, 1, (len(psu), 2))

    return make


@pytest.fixture(scope="session")
def replicate():
    return lambda design, method, seed=0, data=None, **options: make_replicates(
        design, Replication(method=method, **options), np.random.default_rng(seed), data
    )


@pytest.fixture(scope="session")
def variance_of_total():
    return lambda replicates, values: replicates.variance(replicates.totals(values), replicates.weight @ values)


@pytest.fixture(scope="session")
def people():
    """Return 400 persons in households of two, in 5 strata of 2 PSUs."""
    rng = np.random.default_rng(5)
    n = 400
    data = pd.DataFrame({"household": np.arange(n) // 2, "psu": np.arange(n) // 40, "stratum": np.arange(n) // 80})
    data = data.assign(
        weight=rng.uniform(10, 30, n),
        sex=rng.choice(["f", "m"], n),
        band=rng.integers(1, 4, n),
        age=rng.integers(18, 80, n),
        responded=(rng.random(n) < 0.8).astype(int),
        y=rng.normal(50, 10, n) + 3 * data["psu"],
    )
    return data.assign(old=data["age"] > 65)
