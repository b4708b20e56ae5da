from pkgutil import resolve_name

import numpy as np
import pandas as pd
import pytest

from sdcaudit.masking.noise import add_noise
from sdcaudit.masking.step import METHODS, MaskingStep
from sdcaudit.replication.methods import Replication, make_replicates


@pytest.fixture
def sample(make_sample):
    data, design = make_sample([2] * 6)
    return data, make_replicates(design, Replication(method="fay"), np.random.default_rng(0))


def test_noise_adds_the_variance_of_equation_6_3(sample):
    data, replicates = sample
    y, step, rng = 5 + data[["x"]].to_numpy(), MaskingStep(method="noise", noise=0.4), np.random.default_rng(1)

    def variance(weights):
        return weights.variance(weights.totals(y), weights.weight @ y)[0]

    added = np.mean([variance(add_noise(replicates, data, step, rng)) for _ in range(1500)]) - variance(replicates)
    expected = 0.4**2 / 3 * replicates.scale * np.sum((replicates.expand() * y) ** 2)
    assert added == pytest.approx(expected, rel=0.15)


def test_a_cell_shares_its_noise(sample):
    data, replicates = sample
    noisy = add_noise(replicates, data, MaskingStep(method="noise", cells="region"), np.random.default_rng(1))
    ratios = pd.DataFrame(noisy.expand() / replicates.expand()).round(9)
    assert len(ratios.drop_duplicates()) == 2
    assert 0.1 < np.abs(ratios.to_numpy() - 1).max() <= 0.3
    assert (noisy.weight == replicates.weight).all()


def test_other_methods_add_no_noise():
    changes = {name: resolve_name(each.changes_replicates) for name, each in METHODS.items() if each.changes_replicates}
    assert changes == {"noise": add_noise}
