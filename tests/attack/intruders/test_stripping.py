import numpy as np
import pandas as pd
import pytest

from sdcaudit.attack import run
from sdcaudit.attack.intruders import crossing, grouping, side_channels, stripping
from sdcaudit.attack.ratios import ratios_of
from sdcaudit.design import Design, Replicates
from sdcaudit.masking.job import Job, run_job
from sdcaudit.masking.step import MaskingStep


@pytest.fixture
def design(rng):
    psu = rng.integers(16, size=2000)
    return Design.from_codes(weight=rng.lognormal(3, 0.3, 2000), stratum=psu // 2, psu=psu)


@pytest.fixture
def strip(monkeypatch, rng, design):
    others = (grouping.blind_clustering, side_channels.row_order, crossing.released_columns)
    monkeypatch.setattr(run, "INTRUDERS", (*others, *stripping.INTRUDERS))

    def findings(replicates, data):
        result = run.run_attack(ratios_of(replicates), data, run.AttackSettings(), rng, truth=design)
        return {finding.intruder: finding for finding in result.findings}

    return findings


def blind(design, data, rng):
    return run_job(Job(design, data, MaskingStep(method="blind"), rng)).replicates


def test_blind_replicates_give_away_as_much_as_the_data_separates_the_psus(design, strip, rng):
    def exposures(effect):
        values = rng.normal(0, effect, (16, 30))[design.psu] + rng.normal(size=(2000, 30))
        data = pd.DataFrame(values).add_prefix("v")
        found = strip(blind(design, data, rng), data)
        assert found["stripping"].figures["directions"] == 8
        return found["stripping"].exposure, found["blind_clustering"].exposure

    (unclustered, _), (clustered, without_stripping) = exposures(0), exposures(0.7)
    assert unclustered < 0.05
    assert clustered > max(0.6, without_stripping + 0.05)


def test_a_column_that_halves_the_psus_adds_to_what_the_stripped_ratios_tell(design, strip, rng):
    values = rng.normal(0, 0.25, (16, 20))[design.psu] + rng.normal(size=(2000, 20))
    data = pd.DataFrame(values).add_prefix("v").assign(coastal=design.stratum % 2)
    found = strip(blind(design, data, rng), data)
    assert found["stripping_inside_columns"].columns == ("coastal",)
    assert found["stripping_inside_columns"].exposure > found["stripping"].exposure + 0.03


def test_records_alone_in_a_category_show_their_psu_unless_they_are_left_out(design, strip, rng):
    data = pd.DataFrame(np.eye(2000, 100)).add_prefix("rare").assign(x=rng.normal(size=2000))
    careless = rng.normal(0, 0.05, (2000, 40))
    careless[:100, :8] = 0.5 * np.eye(8)[design.stratum[:100]] * (design.psu[:100, None] % 2 * 2 - 1)
    careless[100:, :8] = 0
    weights = Replicates(design.weight, design.weight, 1 + careless, np.arange(2000), 1, np.ones(40), 8, "blind")
    leak = strip(weights, data)["high_leverage"]
    assert leak.status == "found" and leak.figures["paired"] > 0.9
    assert strip(blind(design, data, rng), data)["high_leverage"].figures["paired"] < 0.2


def test_weights_that_the_data_does_not_explain_are_left_to_other_intruders(design, strip, rng):
    noise = rng.normal(1, 0.2, (2000, 40))
    weights = Replicates(design.weight, design.weight, noise, np.arange(2000), 1, np.ones(40), 8, "blind")
    assert "stripping" not in strip(weights, pd.DataFrame(rng.normal(size=(2000, 20))).add_prefix("v"))
