import numpy as np
import pandas as pd
import pytest

from sdcaudit.attack.ratios import ratios_of
from sdcaudit.attack.run import run_attack
from sdcaudit.attack.settings import AttackSettings
from sdcaudit.design import Design
from sdcaudit.replication.methods import Replication, make_replicates
from sdcaudit.replication.supplied import Declared
from sdcaudit.replication.weighting.reweight import Weighting, reweight
from tests.attack import agency_weights as agency

CASES = [
    ({"method": "jk1"}, [40]),
    ({"method": "jkn"}, [2, 3, 4, 7] * 3),
    ({"method": "jk2"}, [2] * 20),
    ({"method": "brr"}, [2] * 20),
    ({"method": "fay", "fay_rho": 0.3}, [2] * 20),
    ({"method": "fay", "fay_rho": 0.75}, [2] * 20),
    ({"method": "bootstrap", "replicates": 100}, [2, 3, 4, 7] * 3),
    ({"method": "sdr", "replicates": 80}, [60]),
    ({"method": "random-groups", "replicates": 12}, [48]),
]


def recognised(options, sizes, rng, *, raked=False):
    psu = np.repeat(np.arange(sum(sizes)), 50)
    design = Design.from_codes(weight=rng.uniform(50, 150, len(psu)), stratum=agency.strata_of(sizes)[psu], psu=psu)
    replicates = make_replicates(design, Replication(**options), rng)
    data = pd.DataFrame({"age": rng.integers(0, 6, len(psu))})
    if raked:
        replicates = reweight(replicates, data, Weighting(rake="age"))
    return replicates, run_attack(ratios_of(replicates), data, AttackSettings(), rng).recognition


@pytest.mark.parametrize("raked", [False, True])
@pytest.mark.parametrize(("options", "sizes"), CASES, ids=lambda case: str(case)[:40])
def test_the_method_and_every_coefficient_are_read_from_the_weights(options, sizes, raked, rng):
    replicates, found = recognised(options, sizes, rng, raked=raked)
    declared = found.to_declared()
    assert (declared.replication, declared.fay_rho) == (options["method"], options.get("fay_rho"))
    assert np.allclose(declared.scale * np.array(declared.rscales or 1), replicates.scale * replicates.rscales)


def test_a_mean_bootstrap_shows_its_scale_only_until_it_is_reweighted(rng):
    options = {"method": "mean-bootstrap", "replicates": 100, "draws": 25}
    replicates, found = recognised(options, [2, 3, 4, 7] * 3, rng)
    assert found.method == "mean-bootstrap" and found.scale == pytest.approx(replicates.scale)
    found = recognised(options, [2, 3, 4, 7] * 3, rng, raked=True)[1]
    assert found.method == "mean-bootstrap" and found.to_declared() is None


def test_noise_gets_no_method_and_no_scale(attack, rng):
    file = agency.draw_file(np.ones((20, 30)), np.zeros(20, dtype=int), rng).with_noise(0.5, rng, per="cell")
    found = attack(file).recognition
    assert (found.method, found.scale) == (None, None) and "not recognised" in str(found)


def test_a_heavy_calibration_gives_no_fay_factor_rather_than_a_wrong_one(attack, rng):
    file = agency.draw_file(agency.half_samples(agency.paley(16)[1:], 0.5), agency.strata_of([2] * 15), rng)
    leaning = (rng.gumbel(size=(len(file.psu), 20)) + 2.5 * rng.normal(size=(30, 20))[file.psu]).argmax(axis=1)
    assert attack(file.raked([leaning])).recognition.scale is None


@pytest.mark.parametrize(
    ("declared", "warning"),
    [
        ({"replication": "jk1"}, "declared as jk1"),
        ({"replication": "brr"}, "declared as brr"),
        ({"replication": "fay", "fay_rho": 0.5}, "1.40 times"),
        ({"scale": 1 / 24}, "0.49 times"),
    ],
)
def test_a_wrong_declaration_gets_a_warning(declared, warning, fay_file, attack):
    assert any(warning in note for note in attack(fay_file, declared=Declared(**declared)).notes)


def test_a_right_declaration_gets_none(fay_file, attack):
    assert not attack(fay_file, declared=Declared(replication="fay", fay_rho=0.3, scale=0.085)).notes
