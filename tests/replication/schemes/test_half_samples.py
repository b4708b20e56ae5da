from dataclasses import replace

import numpy as np
import pytest

from sdcaudit.design import Design


@pytest.mark.parametrize(
    ("n_strata", "asked", "made"), [(1, None, 4), (2, None, 4), (4, None, 8), (2, 80, 80), (79, 160, 160)]
)
def test_every_psu_is_up_in_exactly_half_the_replicates(n_strata, asked, made, random_design, replicate):
    replicates = replicate(random_design([2] * n_strata)[0], "brr", replicates=asked)
    assert replicates.n_replicates == made
    assert set(np.unique(replicates.factors)) == {0, 2}
    assert ((replicates.factors == 2).sum(axis=1) == made // 2).all()


def test_fay_factors_are_rho_and_two_minus_rho(random_design, replicate):
    replicates = replicate(random_design([2] * 5)[0], "fay", fay_rho=0.3)
    assert np.unique(replicates.factors) == pytest.approx([0.3, 1.7])
    assert replicates.scale == pytest.approx(1 / (8 * 0.7**2))


def test_fay_at_one_half_keeps_every_record_in_every_replicate_of_large_strata(random_design, replicate):
    replicates = replicate(random_design([3, 7, 20, 5])[0], "fay")
    assert replicates.factors.min() > 0 and not replicates.notes
    assert (np.ptp(replicates.factors, axis=0) > 0).all()


def test_brr_cuts_even_strata_into_pairs(random_design, replicate):
    replicates = replicate(random_design([4, 6, 2])[0], "brr")
    assert set(np.unique(replicates.factors)) == {0, 2} and replicates.df == 6
    assert "6 degrees of freedom of the design's 9" in replicates.notes[0]


def test_brr_becomes_fay_where_an_odd_stratum_would_make_a_weight_negative(random_design, replicate):
    replicates = replicate(random_design([2, 3])[0], "brr")
    assert replicates.method == "fay" and "negative" in replicates.notes[0]


def test_the_centre_matters_for_jk2(replicate, variance_of_total):
    design = Design.from_codes(weight=np.repeat([10, 20, 30], 2), stratum=np.repeat([1, 2, 3], 2))
    y = np.array([[1.0], [3], [2], [7], [4], [5]])
    # Which PSU of a pair is dropped is random; 3800 belongs to the draws that drop the same side in all strata.
    about_mean = [variance_of_total(replace(replicate(design, "jk2", s), center="mean"), y)[0] for s in range(30)]
    assert min(about_mean) == pytest.approx(3800)


def test_seven_strata_of_four_psus_make_sitters_multi_array_of_24_half_samples(random_design, replicate):
    design, _ = random_design([4] * 7)
    replicates = replicate(design, "boma")
    assert replicates.n_replicates == 24 and not replicates.notes
    assert np.unique(replicates.factors.round(12)).tolist() == [0, 2]
    assert replicates.factors.reshape(7, 4, 24).sum(axis=1) == pytest.approx(4)


def test_one_stratum_of_eight_makes_lus_folded_array_of_14_half_samples(random_design, replicate):
    assert replicate(random_design([8])[0], "boma").n_replicates == 14
