import numpy as np
import pandas as pd

from sdcaudit.estimation.clustered import by_clustering


def test_columns_are_ranked_by_clustering_with_copies_last_and_chance_left_out():
    rng = np.random.default_rng(0)
    psu = rng.integers(200, size=4000)

    def follows(share):
        return np.where(rng.random(4000) < share, rng.integers(3, size=200)[psu], rng.integers(3, size=4000))

    data = pd.DataFrame({"chance": follows(0), "weak": follows(0.3), "strong": follows(0.9), "amount": psu * 1.5})
    data["copy"] = data["strong"].map({0: "a", 1: "b", 2: "c"})
    data["rare"] = psu == 7
    assert by_clustering(data, psu, data.columns) == ["strong", "weak", "copy"]
    assert by_clustering(data, np.arange(4000), data.columns) == []
