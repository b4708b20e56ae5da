import numpy as np
import pytest

from sdcaudit.design import Design


@pytest.mark.parametrize(("method", "draws"), [("bootstrap", 1), ("mean-bootstrap", 20)])
def test_each_replicate_draws_one_psu_fewer_than_the_stratum_has(method, draws, replicate):
    design = Design.from_codes(weight=np.ones(8), stratum=np.repeat([0, 1], [5, 3]))
    replicates = replicate(design, method, replicates=50)
    for rows, n in ((slice(0, 5), 5), (slice(5, 8), 3)):
        counts = replicates.expand(rows) * draws * (n - 1) / n
        assert counts == pytest.approx(counts.round())
        assert counts.sum(axis=0) == pytest.approx(draws * (n - 1))
    assert replicates.scale == draws / 50
