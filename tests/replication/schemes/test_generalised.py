import numpy as np
import pytest
from scipy.linalg import block_diag


@pytest.mark.parametrize(("method", "count"), [("generalised-fay", None), ("generalised-bootstrap", 15)])
def test_the_factors_reproduce_the_quadratic_form(method, count, random_design, replicate):
    sizes, fractions = [2, 7, 3, 6], [0, 0.3, 0.9, 0]
    design, _ = random_design(sizes, fractions=fractions)
    form = block_diag(*((1 - f) * n / (n - 1) * (np.eye(n) - 1 / n) for n, f in zip(sizes, fractions, strict=True)))
    replicates = replicate(design, method, replicates=count)
    deviations = replicates.factors[replicates.unit[np.unique(design.psu, return_index=True)[1]]] - 1
    assert replicates.scale * deviations @ deviations.T == pytest.approx(form, abs=1e-12)
    assert deviations.min() >= -0.9 - 1e-12 and deviations.mean(axis=1) == pytest.approx(0, abs=1e-12)
