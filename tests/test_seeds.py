"""No draw carries over to another input, and a seed tells nothing without the input."""

import numpy as np
import pandas as pd
import pytest

import sdcaudit
from sdcaudit.seeds import digest_of, stream
from tests.release.quick import release


@pytest.fixture(scope="module")
def survey():
    rng, psu = np.random.default_rng(5), np.arange(400) // 25
    values = {"w": rng.uniform(20, 60, 400), "y": rng.normal(psu), "job": rng.integers(1, 5, 400)}
    return pd.DataFrame({"stratum": psu // 2, "psu": psu, "case": np.arange(400)} | values)


def released(data, seed=2026, method="blind"):
    plan = {"design": {"weight": "w", "stratum": "stratum", "psu": "psu"}, "masking": [{"method": method}]}
    plan |= {"release": {"renumber": "case", "weight_noise": 0.2}, "risk": {"keys": "job"}, "seed": seed}
    plan |= {"protection": {"pram": "job", "k": 1}}
    return release(sdcaudit.Plan.from_dict(plan), data).release


@pytest.mark.parametrize("method", ["blind", "balanced-swap"])
def test_withdrawing_the_last_record_changes_every_draw(survey, method):
    whole, less = released(survey, method=method), released(survey.iloc[:-1], method=method)
    for draw in (
        lambda made: made.key()["release_row"],
        lambda made: made.data["case"],
        lambda made: made.data["w"] / survey["w"],
        lambda made: made.data["job"] != survey["job"][: len(made.data)],
        lambda made: made.moved if method != "blind" else made.replicates.factors[:, 3],
    ):
        first, second = (np.asarray(draw(each), dtype=float)[:399] for each in (whole, less))
        assert abs(np.corrcoef(first, second)[0, 1]) < 0.25


def test_the_seed_and_the_released_values_do_not_give_the_order_without_the_design(survey):
    order = released(survey).order
    assert np.array_equal(released(survey.astype({"job": float})[survey.columns[::-1]]).order, order)
    assert not np.array_equal(stream(2026, "order").permutation(400), order)
    traded = survey.assign(psu=survey["psu"].to_numpy()[[25, *range(1, 25), 0, *range(26, 400)]])
    assert (released(traded).order == order).mean() < 0.05


def test_a_digest_follows_every_value_and_the_order_of_rows():
    data = pd.DataFrame({"n": [1.0, np.nan, -0.0], "t": ["a", None, "b"], "l": [[1], [2], []]})
    changed = [
        data.iloc[::-1],
        data.assign(n=[1, 2, 0]),
        data.assign(t=["a", "b", None]),
        data.assign(t=["a", None, "c"]),
    ]
    assert len({digest_of(each) for each in (data, *changed)}) == 5
    assert digest_of(data.assign(n=pd.array([1, None, 0], dtype="Int8"))) == digest_of(data)
