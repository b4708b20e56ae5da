import numpy as np
import pandas as pd
import pytest

from sdcaudit.design import Design
from sdcaudit.errors import DataError, UsageError
from sdcaudit.precision.estimate import estimate
from sdcaudit.replication.design_settings import DesignSettings, build_design
from sdcaudit.replication.populations import expand_population


@pytest.fixture(scope="module")
def design(people):
    return build_design(people, DesignSettings(weight="weight", stratum="stratum", psu="psu"))[0]


def test_a_population_is_whole_counts_of_the_right_size(design, replicate):
    populations = replicate(design, "fpbb", replicates=20)
    counts = populations.expand()
    assert counts == pytest.approx(counts.round(), abs=1e-9) and counts.min() == 0
    assert counts.sum(axis=0) == pytest.approx(round(design.weight.sum()))
    assert (populations.scale, populations.center, populations.df) == (pytest.approx(1.05 / 20), "mean", 5)


@pytest.mark.parametrize(("draws", "ratio"), [(1, 2.0), (20, 1.05)])
def test_one_draw_of_the_urn_adds_the_variance_of_an_unclustered_sample(draws, ratio, replicate):
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(size=300)})
    design = Design.from_codes(weight=np.full(300, 500.0))
    ours = estimate(data, replicate(design, "fpbb", replicates=2000, draws=draws), "y").table["se"][0]
    assert (ours / estimate(data, design, "y").table["se"][0]) ** 2 == pytest.approx(ratio, rel=0.08)


def test_a_certain_record_keeps_its_weight_and_weights_near_1_are_refused(replicate):
    stratum = np.arange(40) // 20
    design = Design.from_codes(weight=np.where(stratum, 30.0, 1.5), stratum=stratum, fraction=1.0 - stratum)
    assert (replicate(design, "fpbb").expand()[:20] == 1.5).all()
    with pytest.raises(DataError, match="weights average 1"):
        replicate(Design.from_codes(weight=np.ones(40)), "fpbb")


def test_an_expanded_population_gives_the_replicates_estimate_without_weights(people, design, replicate):
    counts = pd.DataFrame(replicate(design, "fpbb", replicates=3).expand(), columns=["repw1", "repw2", "repw3"])
    population = expand_population(people.join(counts), 2)
    assert list(population) == list(people) and len(population) == round(design.weight.sum())
    assert population["y"].mean() == pytest.approx(np.average(people["y"], weights=counts["repw2"]), rel=1e-12)


def test_a_smaller_population_holds_each_record_within_one_of_its_share():
    release = pd.DataFrame({"row": range(50), "repw1": np.random.default_rng(0).uniform(0, 1e8, 50)})
    copies = np.bincount(expand_population(release, 1, size=1000, seed=0)["row"], minlength=50)
    assert copies.sum() == 1000 and np.abs(copies - 1000 * release["repw1"] / release["repw1"].sum()).max() < 1
    with pytest.raises(UsageError, match="smaller size"):
        expand_population(release, 1)
    with pytest.raises(DataError, match="no column named repw7"):
        expand_population(release, 7)
