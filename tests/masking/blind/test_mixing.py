import numpy as np
import pytest

from sdcaudit.masking.blind.mixing import match_variances


@pytest.mark.parametrize("sliver", [1e-4, 1e-3])
def test_a_near_copy_of_a_held_feature_is_not_stretched_to_mend_a_trifle(sliver):
    rng = np.random.default_rng(0)
    held, own, other = np.linalg.qr(rng.standard_normal((500, 3)))[0].T
    features = np.column_stack([held, held + sliver * own, other])
    gram, changes = features.T @ features, features.T @ rng.standard_normal((500, 40))
    variances = (changes**2).sum(axis=1) * [1, 1.01, 2]
    more = match_variances(gram, np.eye(3)[:, :1], changes, variances, np.finfo(float).eps)
    assert ((changes + gram @ more) ** 2).sum(axis=1) == pytest.approx(variances, rel=0.011)
    # An analyst's statistic that lies along the sliver keeps its variance.
    assert np.linalg.norm(own @ features @ more) < 0.01 * np.linalg.norm(changes[0])
