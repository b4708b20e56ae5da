import numpy as np
import pandas as pd
import pytest

from sdcaudit.files.labels import ColumnLabels
from sdcaudit.protection.preview import Rarity, count_rarity, key_effects, rarest_combinations, recoded
from sdcaudit.protection.settings import Protection
from sdcaudit.risk.settings import RiskSettings


@pytest.mark.parametrize("missing", ["any", "category"])
def test_counts_agree_with_comparing_every_pair_of_records(missing):
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.integers(0, [3, 5, 12], (90, 3)), columns=list("abc")).mask(rng.random((90, 3)) < 0.03)
    weight, settings = rng.uniform(1, 9, 90), RiskSettings(keys=list("abc"), missing=missing)

    def matching(frame):
        values = frame.fillna(-1).to_numpy()
        either_blank = (values[:, None] < 0) | (values < 0)
        return ((values[:, None] == values) | (either_blank & (missing == "any"))).all(axis=2)

    fk = matching(data).sum(axis=1)
    assert count_rarity(data, settings, 3) == Rarity((fk == 1).sum(), (fk < 3).sum())
    without = [(matching(data.drop(columns=name)).sum(axis=1) == 1).sum() for name in data]
    assert [effect.unique_without for effect in key_effects(data, settings)] == without
    rarest = rarest_combinations(data, weight, settings, 3, most=4)
    assert [each.population for each in rarest] == pytest.approx(sorted(weight[fk == 1])[:4])


def test_a_code_labelled_as_no_answer_is_not_top_coded():
    data = pd.DataFrame({"age": [*range(20, 90), 999], "w": 5.0})
    labels, rules = {"age": ColumnLabels(values={999: "Refused"})}, Protection(top_code={"age": 80})
    assert recoded(data, "w", RiskSettings(keys="age"), rules, labels)["age"].tolist()[-2:] == [80, 999]
