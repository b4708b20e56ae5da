import numpy as np
import pytest

from sdcaudit.errors import UsageError


def test_jk1_has_factors_0_and_n_over_n_minus_1(random_design, replicate):
    replicates = replicate(random_design([5])[0], "jk1")
    assert np.unique(replicates.factors) == pytest.approx([0, 5 / 4])
    assert (replicates.scale, replicates.df) == (4 / 5, 4)


def test_jkn_changes_one_stratum_in_each_replicate(random_design, replicate):
    design, _ = random_design([3, 2], fractions=[0.1, 0])
    replicates = replicate(design, "jkn")
    is_changed = replicates.factors[replicates.unit] != 1
    assert all(len(set(design.stratum[column])) == 1 for column in is_changed.T)
    assert sorted(replicates.rscales) == pytest.approx([0.5, 0.5, 0.6, 0.6, 0.6])


def test_delete_a_group_drops_each_psu_once(random_design, replicate):
    replicates = replicate(random_design([12, 8])[0], "delete-a-group", replicates=4)
    assert np.unique(replicates.factors) == pytest.approx([0, 4 / 3])
    assert ((replicates.factors == 0).sum(axis=1) == 1).all() and replicates.scale == 3 / 4


def test_random_groups_keep_each_psu_once(random_design, replicate):
    replicates = replicate(random_design([12, 8])[0], "random-groups", replicates=4)
    assert (np.sort(replicates.factors, axis=1) == [0, 0, 0, 4]).all() and replicates.scale == 1 / 12


def test_more_groups_than_psus_are_refused(random_design, replicate):
    with pytest.raises(UsageError, match="at most 4"):
        replicate(random_design([2, 2])[0], "delete-a-group", replicates=5)
