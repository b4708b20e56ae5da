import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def masked(fay_file, rng):
    """A file whose replicate weights say nothing about the PSUs."""
    return fay_file.with_factors_of(rng.permutation(len(fay_file.psu)))


def test_psus_used_as_nonresponse_cells_show_in_the_full_weight(masked, attack, rng):
    result = attack(masked.with_weight(1500 / rng.uniform(0.6, 0.9, 46)[masked.psu]))
    assert result.replicate_exposure < 0.02 and result.side_channel_exposure == result.exposure == 1
    assert result.strongest.intruder == "full_weight" and result.headline.startswith("A side channel")


def test_weights_that_are_only_similar_inside_a_psu_show_too(masked, attack, rng):
    weight = rng.lognormal(7, 1, 46)[masked.psu] * rng.lognormal(0, 0.01, len(masked.psu))
    assert attack(masked.with_weight(weight)).finding("full_weight").exposure > 0.6


def test_equal_weights_in_a_file_sorted_by_psu_are_not_blamed_for_the_order(masked, attack, rng):
    file = masked.take(np.argsort(masked.psu))
    result = attack(file.with_weight(rng.choice([100.0, 200.0], len(file.psu))))
    assert result.finding("full_weight").status == "nothing found"


def test_a_release_left_in_psu_order_is_not_called_safe(masked, attack):
    result = attack(masked.take(np.argsort(masked.psu)))
    assert result.finding("blind_clustering").status == "nothing found"
    assert result.strongest.intruder == "row_order" and result.exposure > 0.8 and "Shuffle" in result.strongest.advice


@pytest.mark.parametrize("spell", [int, float, "P{:06d}".format])
def test_ids_given_out_in_psu_order_survive_shuffling(spell, masked, attack):
    serial = np.argsort(np.argsort(masked.psu))
    result = attack(masked, {"person": [spell(number) for number in serial.tolist()]})
    assert result.finding("row_order").status == "nothing found"
    assert result.strongest.intruder == "running_ids" and result.exposure > 0.8 and "person" in result.strongest.text


def test_a_shuffled_file_with_fresh_ids_and_unrelated_weights_leaks_nothing(masked, attack, rng):
    result = attack(masked, {"person": rng.permutation(len(masked.psu))})
    assert [f.status for f in result.findings if f.channel == "side channel"] == ["nothing found"] * 3


def test_without_the_truth_the_recovered_clusters_show_the_order(fay_file, attack):
    finding = attack(fay_file.take(np.argsort(fay_file.psu)), with_truth=False).finding("row_order")
    assert finding.status == "found" and finding.exposure is None and "recovered cluster" in finding.text


def groups_of(size, psu):
    """Cut each PSU into groups of this size, numbered at random."""
    codes = pd.factorize(psu * 10_000 + pd.Series(psu).groupby(psu).cumcount().to_numpy() // size)[0]
    return np.random.default_rng(0).permutation(codes.max() + 1)[codes]


def test_large_households_with_fresh_ids_and_their_own_weights_raise_no_alarm(masked, attack, rng):
    household = groups_of(7, masked.psu)
    file = masked.with_weight(rng.lognormal(7, 1, household.max() + 1)[household])
    assert attack(file, {"household": household}).side_channel_exposure < 0.03


def test_a_code_of_small_areas_leaks_however_it_is_numbered(masked, attack):
    result = attack(masked, {"tract": groups_of(25, masked.psu)})
    assert result.strongest.intruder == "running_ids" and result.exposure > 0.6 and "tract" in result.strongest.text


def test_a_swap_that_splits_households_is_undone_by_their_majority(fay_file, attack, rng):
    donor = np.arange(len(fay_file.psu))
    movers = np.flatnonzero(rng.random(len(donor)) < 0.4)
    donor[movers] = rng.permutation(movers)
    result = attack(fay_file.with_factors_of(donor), {"household": groups_of(5, fay_file.psu)})
    assert result.finding("blind_clustering").exposure < 0.65 and result.finding("running_ids").exposure > 0.85


@pytest.mark.parametrize("spell", [float, lambda day: pd.Timestamp("2020-01-01") + pd.Timedelta(days=day)])
def test_an_amount_or_a_date_that_goes_by_area_leaks(spell, masked, attack, rng):
    values = 10 * rng.permutation(46)[masked.psu] + rng.uniform(0, 10, len(masked.psu))
    unrelated = {f"x{number}": rng.normal(size=len(values)) for number in range(15)}
    assert attack(masked, unrelated).side_channel_exposure < 0.03
    result = attack(masked, unrelated | {"visit": [spell(value) for value in values.tolist()]})
    assert result.strongest.intruder == "running_ids" and result.exposure > 0.8 and "visit" in result.strongest.text
