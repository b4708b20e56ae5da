import numpy as np
import pytest

from tests.attack import agency_weights as agency

PAIRS, UNEVEN = agency.strata_of([2] * 23), agency.strata_of([2, 3, 5, 2, 8, 2, 2, 3, 4, 12, 20])


@pytest.mark.parametrize(
    ("make", "strata"),
    [
        pytest.param(lambda rng: agency.half_samples(agency.paley(24)[1:], 0.5), PAIRS, id="fay"),
        pytest.param(lambda rng: agency.paired_jackknife(23), PAIRS, id="jk2"),
        pytest.param(lambda rng: agency.jackknife(UNEVEN), UNEVEN, id="jkn"),
        pytest.param(lambda rng: agency.bootstrap(UNEVEN, 200, rng), UNEVEN, id="bootstrap"),
        pytest.param(lambda rng: agency.bootstrap(UNEVEN, 100, rng, averaged=20), UNEVEN, id="mean bootstrap"),
    ],
)
def test_strata_come_back_from_raked_weights(make, strata, attack, rng):
    file = agency.draw_file(make(rng), strata, rng)
    result = attack(file.raked([rng.integers(0, levels, len(file.psu)) for levels in (8, 4)], rounds=2))
    assert result.finding("strata").figures["adjusted_rand"] == 1
    assert result.recovered["stratum"].nunique() == result.n_strata == strata.max() + 1


def test_strata_survive_a_masking_that_puts_most_records_in_the_wrong_psu(fay_file, attack, rng):
    within_strata = np.empty(len(fay_file.psu), dtype=int)
    within_strata[np.argsort(fay_file.stratum)] = np.lexsort((rng.random(len(fay_file.psu)), fay_file.stratum))
    result = attack(fay_file.with_factors_of(within_strata))
    assert result.finding("blind_clustering").scores.error_rate > 0.4
    assert result.finding("strata").figures["adjusted_rand"] == 1


def test_certainty_units_get_no_stratum(attack, rng):
    file = agency.draw_file(np.r_[agency.paired_jackknife(12), np.ones((1, 12))], agency.strata_of([2] * 12 + [1]), rng)
    assert (attack(file).recovered["stratum"].isna() == (file.psu == 24)).all()


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        pytest.param(lambda strata, rng: agency.jackknife(0 * strata), "one stratum", id="jk1"),
        pytest.param(lambda strata, rng: agency.bootstrap(strata, 20, rng), "sum to a constant", id="short bootstrap"),
        pytest.param(lambda strata, rng: agency.bootstrap(strata, 5, rng, averaged=20), "too few", id="5 replicates"),
    ],
)
def test_it_says_so_where_the_weights_cannot_show_the_strata(make, reason, attack, rng):
    strata = agency.strata_of([12] * 6)
    result = attack(agency.draw_file(make(strata, rng), strata, rng, sizes=(20, 40)))
    assert "cannot show the strata" in result.finding("strata").text and reason in result.finding("strata").text
    assert result.recovered["stratum"].isna().all() and result.recovered["psu"].notna().all()
