import numpy as np
import pytest

from sdcaudit.masking.blind.matching import match_variances
from sdcaudit.masking.blind.targets import Constraints, rounded_variances


@pytest.mark.parametrize("sliver", [1e-4, 1e-3])
def test_a_near_copy_of_a_held_feature_is_not_stretched_to_mend_a_trifle(sliver):
    rng = np.random.default_rng(0)
    held, own, other = np.linalg.qr(rng.standard_normal((500, 3)))[0].T
    features = np.column_stack([held, held + sliver * own, other])
    gram, changes = features.T @ features, features.T @ rng.standard_normal((500, 40))
    variances = (changes**2).sum(axis=1) * [1, 1.01, 2]
    more, _ = match_variances(gram, np.eye(3)[:, :1], changes, Constraints.exact(variances))
    assert ((changes + gram @ more) ** 2).sum(axis=1) == pytest.approx(variances, rel=0.011)
    # An analyst's statistic that lies along the sliver keeps its variance.
    assert np.linalg.norm(own @ features @ more) < 0.01 * np.linalg.norm(changes[0])


def test_thousands_of_nearly_collinear_figures_get_their_standard_errors():
    rng = np.random.default_rng(0)
    values, level = rng.standard_normal((3000, 300)), rng.integers(4, size=(3000, 1))
    # Each variable in the whole sample is all but the sum of its parts in four levels.
    parts = [values + 0.1 * rng.standard_normal(values.shape), *(values * (level == each) for each in range(4))]
    features = np.stack(parts, axis=2).reshape(3000, -1)
    gram, (changes, true) = features.T @ features, features.T @ rng.standard_normal((2, 3000, 40))
    variances = rounded_variances((true**2).sum(axis=1))
    more, _ = match_variances(gram, np.empty((len(gram), 0)), changes, Constraints.exact(variances))
    errors = np.sqrt(((changes + gram @ more) ** 2).sum(axis=1) / variances) - 1
    assert np.abs(errors).max() < 0.02 and errors.std() < 0.003


def test_a_standard_error_is_told_to_the_nearest_percent_and_no_finer():
    errors = np.linspace(1, 1.1, 1000)
    rounded = np.sqrt(rounded_variances(errors**2))
    assert rounded == pytest.approx(errors, rel=0.005)
    assert len(np.unique(rounded)) == 11
    assert rounded_variances(np.array([0, -1e-20])).tolist() == [0, 0]
