import numpy as np
import pytest

from sdcaudit.errors import DataError
from tests.attack import agency_weights as agency


@pytest.fixture
def combined(rng):
    """28 strata combined into 7 groups of 4, and a few released columns that say nothing of the design."""
    factors = agency.half_samples(agency.paley(8)[1:][np.arange(28) % 7], 0.5)
    file = agency.draw_file(factors, agency.strata_of([2] * 28), rng, sizes=(70, 110))
    return file, {"sex": rng.integers(0, 2, len(file.psu)), "age": rng.integers(0, 6, len(file.psu))}


def test_region_undoes_strata_combined_across_regions(combined, attack):
    file, released = combined
    result = attack(file, released | {"region": file.stratum // 7})
    assert result.finding("blind_clustering").exposure < 0.3
    assert result.strongest.intruder == "crossing" and result.exposure == 1
    assert result.columns["column"][0] == "region" and "region" in result.strongest.text
    assert len(np.unique(result.best_groups)) == 56 and result.recovered["psu"].nunique() == 14


def test_two_columns_undo_what_neither_does_alone(combined, attack):
    file, released = combined
    result = attack(file, released | {"north": file.stratum // 14, "urban": file.stratum // 7 % 2})
    assert result.columns["crossed"].max() < 0.6 and result.exposure == 1


def test_region_adds_nothing_to_strata_combined_within_regions(combined, attack):
    file, released = combined
    result = attack(file, released | {"region": file.stratum % 7 // 2})
    assert result.finding("crossing").status == "nothing found" and result.exposure < 0.3


def test_what_a_column_shows_by_itself_is_not_charged_to_the_weights(fay_file, attack, rng):
    result = attack(fay_file.with_factors_of(rng.permutation(len(fay_file.psu))), {"county": fay_file.psu})
    assert result.finding("released_columns").exposure == 1 and result.exposure < 0.03


def test_cross_refines_the_recovered_psus_without_the_truth(combined, attack):
    file, _ = combined
    region = np.array(["N", "E", "S", None])[file.stratum // 7]
    result = attack(file, {"Region": region}, with_truth=False, cross="region")
    assert result.recovered["psu"].nunique() == 56
    assert (result.recovered["psu"].groupby(file.psu).nunique() == 1).all()
    assert "14 clusters into 56 groups" in result.finding("crossing").text


def test_an_unknown_column_to_cross_gets_the_nearest_name(combined, attack):
    with pytest.raises(DataError, match="sex"):
        attack(*combined, cross="sexe")
