import numpy as np
import pytest

from sdcaudit.masking.swapping.covariates import _main_axes


def test_the_axes_of_a_wide_table_are_its_singular_vectors():
    points = np.random.default_rng(0).standard_normal((30, 2_100))
    vectors = np.linalg.svd(points, full_matrices=False)[2][:5]
    assert np.abs(vectors @ _main_axes(points, 5)) == pytest.approx(np.eye(5), abs=1e-8)
