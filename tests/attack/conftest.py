import numpy as np
import pandas as pd
import pytest

from sdcaudit.attack.run import run_attack
from sdcaudit.attack.settings import AttackSettings
from tests.attack.agency_weights import draw_file, half_samples, paley, strata_of


@pytest.fixture
def rng():
    return np.random.default_rng(2004)


@pytest.fixture
def fay_file(rng):
    """46 PSUs in 23 strata with 24 Fay replicates, as in Lu's experiments."""
    return draw_file(half_samples(paley(24)[1:], 0.3), strata_of([2] * 23), rng)


@pytest.fixture
def attack(rng):
    """Attack an AgencyFile with its truth and the given released columns, leaving out the slow baseline."""

    def run(file, released=None, *, with_truth=True, cross=(), baseline=False, **options):
        frame = pd.DataFrame(released, index=range(len(file.psu)))
        settings = AttackSettings(cross=cross, baseline=baseline)
        return run_attack(file.ratios, frame, settings, rng, truth=file.truth if with_truth else None, **options)

    return run
