import numpy as np
import pandas as pd
import pytest

from sdcaudit.design import Design
from sdcaudit.masking.job import Job, run_job
from sdcaudit.masking.step import MaskingStep


def _make_sample(psus_per_stratum, sizes=20, *, seed=0, households=False, fraction=None, zero_share=0.0):
    """Return data and its design: clustered numbers and text with gaps. `sizes` gives each PSU's records."""
    rng = np.random.default_rng(seed)
    psu_stratum = np.repeat(np.arange(len(psus_per_stratum)), psus_per_stratum)
    psu = np.repeat(np.arange(len(psu_stratum)), np.broadcast_to(sizes, len(psu_stratum)))
    stratum, n = psu_stratum[psu], len(psu)
    effect = rng.normal(0, 0.4, (len(psu_stratum), 3))[psu]
    x = effect[:, 0] + 0.3 * (stratum % 4) + rng.normal(size=n)
    data = pd.DataFrame(
        {
            "x": x,
            "y": np.where(rng.random(n) < 0.1, np.nan, x + effect[:, 1] + rng.normal(size=n)),
            "kind": pd.Series(np.array(["a", "b", "c"])[np.digitize(effect[:, 2] + rng.normal(size=n), [-0.5, 0.5])]),
            "region": stratum % 2,
        }
    )
    data.loc[rng.random(n) < 0.05, "kind"] = None
    weight = rng.lognormal(3, 0.4, n) * (rng.random(n) >= zero_share)
    design = Design.from_codes(
        weight=weight,
        stratum=stratum + 101,
        psu=psu - np.searchsorted(psu_stratum, stratum) + 1,
        ssu=np.cumsum(rng.random(n) < 0.5) if households else None,
        fraction=None if fraction is None else np.asarray(fraction)[stratum],
    )
    return data, design


def _mask(data, design, method, *, seed=0, withheld=(), **options):
    step = MaskingStep(method=method, **options)
    return run_job(Job(design, data, step, np.random.default_rng(seed), withheld=withheld))


@pytest.fixture(scope="session")
def make_sample():
    return _make_sample


@pytest.fixture(scope="session")
def mask():
    return _mask
