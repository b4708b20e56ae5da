from dataclasses import replace

import numpy as np
import pytest

from sdcaudit.attack.intruders.sort_order import adjacent_share, recover_places
from sdcaudit.replication.schemes.hadamard import hadamard
from tests.attack import agency_weights as agency


def sdr_file(n_records, matrix, rng):
    factors = agency.successive_differences(n_records, matrix)
    return agency.draw_file(factors, np.zeros(n_records, dtype=int), rng, sizes=(1, 1))


def adjacent(file, rng):
    return adjacent_share(recover_places(file.ratios.values, rng), file.psu)


def test_the_published_matrix_gives_the_order_of_5000_records_even_raked(rng):
    file = sdr_file(5000, hadamard(80), rng)
    assert adjacent(file, rng) >= 0.99
    raked = file.raked([rng.integers(0, levels, 5000) for levels in (40, 12, 6)], rounds=3)
    assert adjacent(raked, rng) >= 0.9


def test_a_secret_permutation_of_the_rows_is_worked_out(rng):
    file = sdr_file(5000, rng.permutation(hadamard(80)), rng)
    places = recover_places(file.ratios.values, rng)
    assert adjacent_share(places, file.psu) > 0.85 and places.how.endswith("working out the order of its rows")


def test_an_unknown_matrix_is_learned_from_the_weights(rng):
    matrix = rng.permutation(rng.permutation(agency.paley(44) * rng.choice([-1, 1], 44)), axis=1)
    assert adjacent(sdr_file(1000, matrix, rng), rng) > 0.85


def test_fewer_units_than_replicates_are_chained_without_any_matrix(rng):
    assert adjacent(sdr_file(40, rng.permutation(agency.paley(48), axis=1), rng), rng) == 1


def test_the_order_exposes_areas_where_clustering_finds_no_structure(attack, rng):
    file = sdr_file(1500, hadamard(48), rng)
    result = attack(replace(file, psu=file.psu // 150))
    assert result.finding("blind_clustering").status == "nothing found"
    assert result.strongest.intruder == "sort_order" and result.exposure > 0.9
    assert "order in which the sample was sorted" in attack(file, with_truth=False).headline


def test_an_order_unrelated_to_the_areas_exposes_nothing(attack, rng):
    file = sdr_file(1500, hadamard(48), rng)
    assert attack(replace(file, psu=rng.integers(0, 10, 1500))).finding("sort_order").status == "nothing found"


def test_row_pairs_drawn_at_random_give_no_order(attack, rng):
    first = rng.integers(0, 48, 600)
    factors = 1 + 2**-1.5 * (hadamard(48)[first] - hadamard(48)[(first + rng.integers(1, 48, 600)) % 48])
    file = agency.draw_file(factors, np.zeros(600, dtype=int), rng, sizes=(1, 1))
    assert attack(file).finding("sort_order").status == "could not run"


@pytest.mark.parametrize("with_truth", [True, False])
def test_other_methods_have_no_order_to_recover(with_truth, fay_file, attack):
    assert attack(fay_file, with_truth=with_truth).finding("sort_order").status == "not applicable"
