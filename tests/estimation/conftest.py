import numpy as np
import pandas as pd
import pytest

from sdcaudit.estimation.statistics import parse_statistics
from tests.estimation.score_matrix import score_matrix


@pytest.fixture(scope="session")
def sample():
    rng = np.random.default_rng(3)
    n = 60
    return pd.DataFrame(
        {
            "w": rng.uniform(1, 5, n),
            "y": rng.lognormal(3, 0.7, n),
            "x": rng.uniform(1, 2, n),
            "patchy": np.where(rng.random(n) < 0.3, np.nan, rng.normal(size=n)),
            "event": rng.integers(2, size=n),
            "kind": rng.choice(["a", "b", "NA"], n),
            "half": np.arange(n) % 2,
        }
    )


@pytest.fixture(scope="session")
def scored():
    """Return a function from a statistic's text to its table of figures and their scores z."""

    def score(data, text, weight=None, domains=()):
        weight = data["w"].to_numpy(float) if weight is None else weight
        table, matrix = score_matrix(data, weight, parse_statistics(data, statistics=[text]), domains)
        return table, matrix / weight[:, None]

    return score
