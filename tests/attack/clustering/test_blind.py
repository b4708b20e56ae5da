from dataclasses import replace

import numpy as np
import pytest

from sdcaudit.attack.clustering import growing
from sdcaudit.attack.clustering.blind import blind_clusters
from sdcaudit.attack.ratios import Ratios
from sdcaudit.attack.scoring.scores import Overlap
from tests.attack import agency_weights as agency

UNEVEN = agency.strata_of([2, 3, 5, 2, 8, 2, 2, 3, 4, 12])
METHODS = {
    "fay 0.3": lambda rng: agency.half_samples(agency.paley(24)[1:], 0.3),
    "fay 0.5 with the constant row": lambda rng: agency.half_samples(agency.paley(32), 0.5),
    "fay with certainty units": lambda rng: np.r_[agency.half_samples(agency.paley(20)[1:], 0.5), np.ones((1, 20))],
    "brr": lambda rng: agency.half_samples(agency.paley(16)[1:], 0),
    "jk1": lambda rng: agency.jackknife(agency.strata_of([50])),
    "jkn": lambda rng: agency.jackknife(UNEVEN),
    "jk2 with certainty units": lambda rng: np.r_[agency.paired_jackknife(30), np.ones((1, 30))],
    "jk2 with triples": lambda rng: agency.paired_jackknife_with_triples(30),
    "jk2 without zeros": lambda rng: agency.paired_jackknife(30, departure=0.5),
    "bootstrap of 20": lambda rng: agency.bootstrap(UNEVEN, 20, rng),
    "bootstrap of 200": lambda rng: agency.bootstrap(UNEVEN, 200, rng),
    "mean bootstrap": lambda rng: agency.bootstrap(UNEVEN, 60, rng, averaged=20),
    "sdr": lambda rng: agency.successive_differences(60, agency.paley(32)),
}
ADJUSTMENTS = {
    "none": lambda file, rng: file,
    "cells across and inside PSUs": lambda file, rng: file.reweighted(0.03, rng),
    "noise per record": lambda file, rng: file.reweighted(0.02, rng).with_noise(0.4, rng, per="record"),
    "whole numbers near 30": lambda file, rng: file.reweighted(0.02, rng).scaled(0.015).rounded(),
}


def draw(factors, rng, sizes=(2, 500)):
    return agency.draw_file(factors, np.zeros(len(factors), dtype=int), rng, sizes=sizes)


def misassigned(file, rng):
    return Overlap(blind_clusters(file.ratios, rng), file.psu).error_rate()


@pytest.mark.parametrize("adjustment", ADJUSTMENTS)
@pytest.mark.parametrize("method", METHODS)
def test_psus_of_2_to_500_records_come_back_whatever_the_method(method, adjustment, rng):
    assert misassigned(ADJUSTMENTS[adjustment](draw(METHODS[method](rng), rng), rng), rng) <= 0.005


@pytest.mark.parametrize("method", ["fay 0.3", "brr", "jk1", "jkn"])
def test_strong_cells_split_no_psu_and_lose_no_small_one(method, rng):
    file = draw(METHODS[method](rng), rng).reweighted(0.1, rng)
    assert misassigned(file, rng) == 0


@pytest.mark.parametrize("per", ["record", "cell"])
@pytest.mark.parametrize("rho", [0.3, 0.5])
def test_noise_of_a_half_hides_nothing(rho, per, rng):
    file = draw(agency.half_samples(agency.paley(24)[1:], rho), rng, (40, 160))
    assert misassigned(file.with_noise(0.5, rng, per=per), rng) <= 0.005


def test_noise_stronger_than_the_signal_is_averaged_away(rng):
    file = draw(agency.bootstrap(UNEVEN, 100, rng, averaged=20), rng, (60, 120))
    assert misassigned(file.with_noise(0.5, rng, per="cell"), rng) <= 0.01


@pytest.mark.parametrize("n_replicates", [2, 3, 5])
def test_a_short_bootstrap_gives_exactly_its_distinct_rows(n_replicates, rng):
    factors = agency.bootstrap(UNEVEN, n_replicates, rng, averaged=20)
    file = draw(factors, rng)
    distinct = np.unique(factors.round(6), axis=0, return_inverse=True)[1]
    assert Overlap(blind_clusters(file.ratios, rng), distinct[file.psu]).error_rate() == 0


def test_more_psus_than_the_first_sample_holds_are_all_found(rng):
    file = draw(agency.half_samples(rng.choice([-1, 1], (1500, 64)), 0.5), rng, (2, 6))
    assert misassigned(file.with_noise(0.5, rng, per="cell"), rng) <= 0.01  # PSUs this small cannot average it.


def test_weights_as_small_as_one_are_placed_despite_rounding(fay_file, rng):
    file = fay_file.reweighted(0.02, rng).scaled(0.002).rounded()
    assert (file.weight == 1).any() and misassigned(file, rng) <= 0.005


def test_negative_weights_do_not_split_a_psu(fay_file, rng):
    file = fay_file.reweighted(0.03, rng)
    assert misassigned(file.times(np.where(rng.random(file.replicates.shape) < 0.002, -0.2, 1)), rng) <= 0.005


def test_cells_adjusted_alike_in_every_replicate_do_not_split_a_psu(fay_file, rng):
    file = fay_file.times(rng.choice([0.9, 1.0, 1.15], (len(fay_file.psu), 1)))
    assert misassigned(file, rng) == 0


def test_strata_that_share_a_jackknife_replicate_give_one_cluster_per_pattern(rng):
    file = draw(np.tile(agency.paired_jackknife(20), (3, 1)), rng, (10, 60)).reweighted(0.03, rng)
    assert misassigned(replace(file, psu=file.psu % 40), rng) == 0


@pytest.mark.parametrize("n_replicates", [4, 8, 16, 80])
def test_pure_noise_is_reported_as_no_structure(n_replicates, attack, rng):
    file = draw(np.ones((30, n_replicates)), rng, (60, 60)).with_noise(0.5, rng, per="cell")
    result = attack(file, with_truth=False)
    assert result.headline.startswith("No structure found") and result.recovered["psu"].isna().all()


def test_a_bootstrap_of_records_is_reported_as_no_structure(attack, rng):
    file = draw(np.ones((30, 50)), rng, (60, 60))
    result = attack(file.times(rng.poisson(1, file.replicates.shape)))
    assert result.clarity.grade == "none" and result.exposure < 0.03 and result.recognition.method == "bootstrap"


def test_groups_that_chance_would_give_are_called_doubtful(attack, rng):
    file = draw(np.ones((30, 4)), rng, (60, 60))
    result = attack(file.times(rng.poisson(1, file.replicates.shape)), with_truth=False)
    assert result.clarity.grade == "doubtful" and "chance alone" in result.headline


def test_chance_fits_among_millions_of_unclustered_records_do_not_prolong_the_search(rng, monkeypatch):
    worth_assigning, answers = growing._worth_assigning, []

    def as_if_millions(items, left, *rest):
        answers.append(worth_assigning(items, np.tile(left, 1000), *rest))
        return False

    monkeypatch.setattr(growing, "_worth_assigning", as_if_millions)
    factors = rng.normal(1, 0.2, (25_000, 80)).astype(np.float32)
    blind_clusters(Ratios(factors, np.arange(len(factors)), np.ones(len(factors)), len(factors)), rng)
    assert answers
    assert not any(answers)


@pytest.mark.parametrize("decimals", [0, 9])
def test_households_that_share_their_ratios_come_back_without_a_search_for_each(decimals, rng, monkeypatch):
    household = np.repeat(np.arange(6000), rng.integers(1, 5, 6000))
    weight = rng.lognormal(7, 0.3, len(household))
    replicates = (weight[:, None] * rng.normal(1, 0.2, (6000, 80))[household]).round(decimals)
    ratios = agency.AgencyFile(household, household, weight, replicates).ratios
    searches = []
    monkeypatch.setattr(growing, "_seeds", lambda *given, draw=growing._seeds: searches.append(1) or draw(*given))
    assert Overlap(blind_clusters(ratios, rng), household).error_rate() < 0.005 and len(searches) == 1
