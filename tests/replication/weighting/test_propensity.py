from typing import get_args

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from sdcaudit.design import Design
from sdcaudit.errors import DataError, UsageError
from sdcaudit.replication.weighting.propensity import PropensityMethod
from sdcaudit.replication.weighting.reweight import Weighting, fit_weighting, reweight
from sdcaudit.replication.weighting.summary import summarise_weighting

METHODS = get_args(PropensityMethod)


@pytest.fixture(scope="module")
def panel():
    """Return 1,200 persons whose response follows their tenure, age and region. One region is rare."""
    rng = np.random.default_rng(3)
    data = pd.DataFrame(
        {"w": rng.uniform(1, 5, 1200), "owner": rng.integers(0, 2, 1200), "age": rng.uniform(18, 80, 1200)}
    )
    data["region"] = rng.choice(list("abcd"), 1200, p=[0.5, 0.3, 0.17, 0.03])
    chance = 1 / (1 + np.exp(1 - 1.5 * data["owner"] - 0.02 * data["age"] - 0.7 * (data["region"] == "b")))
    return data.assign(r=rng.random(1200) < chance, psu=np.arange(1200) // 60)


def settings(method, predictors="owner,region"):
    return Weighting(respondent="r", propensity=predictors, propensity_method=method)


def weights(data, method, predictors="owner,region"):
    return fit_weighting(data["w"].to_numpy(), data, settings(method, predictors)).weight


def model_rates(data, columns):
    x = pd.get_dummies(data[columns], drop_first=True).astype(float)
    model = LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-12)
    return model.fit(x, data["r"], sample_weight=data["w"]).predict_proba(x)[:, 1]


def observed_rates(data, cell):
    return (data["w"] * data["r"]).groupby(cell).transform("sum") / data["w"].groupby(cell).transform("sum")


def test_the_logistic_method_divides_by_the_rate_of_a_weighted_fit(panel):
    expected = panel["w"] * panel["r"] / model_rates(panel, ["owner", "region", "age"])
    assert weights(panel, "logistic", "owner,region,age") == pytest.approx(expected.to_numpy(), rel=1e-6)


def test_the_mixed_method_takes_the_observed_rate_in_cells_of_25(panel):
    cell = panel.groupby(["owner", "region"]).ngroup()
    is_large = cell.map(cell.value_counts()) >= 25
    rate = np.where(is_large, observed_rates(panel, cell), model_rates(panel, ["owner", "region"]))
    assert 0 < is_large.mean() < 1
    assert weights(panel, "mixed") == pytest.approx((panel["w"] * panel["r"] / rate).to_numpy(), rel=1e-6)


@pytest.mark.parametrize(("method", "least"), [("collapsed", 31), ("tree", 25)])
def test_cells_are_large_enough_and_keep_their_rate_in_each_replicate(method, least, panel, replicate):
    options = settings(method, "owner,region,age")
    step = fit_weighting(panel["w"].to_numpy(), panel, options).steps[0]
    cell = pd.Series(step.cell // 2)  # Each is split into nonrespondents and respondents.
    assert cell.value_counts().min() >= least and cell.nunique() > 2
    fay = replicate(Design.from_codes(weight=panel["w"], psu=panel["psu"]), "fay")
    in_replicate = panel.assign(w=fay.expand()[:, 3])
    expected = in_replicate["w"] * panel["r"] / observed_rates(in_replicate, cell)
    assert reweight(fay, panel, options).expand()[:, 3] == pytest.approx(expected.to_numpy())


def test_a_tree_does_not_split_on_noise(panel):
    factors = weights(panel.assign(noise=np.arange(1200) % 3), "tree", "owner,noise") / panel["w"]
    assert factors[panel["r"]].round(9).nunique() == 2


def test_raking_gives_the_respondents_the_margins_of_the_sample(panel):
    table = panel.assign(raked=weights(panel, "raking"))
    for margin in ("owner", "region"):
        assert np.allclose(*table.groupby(margin)[["w", "raked"]].sum().to_numpy().T)


@pytest.mark.parametrize("method", METHODS)
def test_full_response_in_a_category_and_missing_predictors_are_no_obstacle(method, panel, replicate):
    data = panel.assign(r=panel["r"] | (panel["region"] == "c"), age=panel["age"].where(panel.index % 9 > 0))
    data["region"] = data["region"].where(data.index != data["r"].argmin())  # One blank, of a nonrespondent.
    bootstrap = replicate(Design.from_codes(weight=data["w"], psu=data["psu"]), "bootstrap", replicates=6)
    weighted = reweight(bootstrap, data, settings(method, "owner,region,age"))
    assert weighted.expand().sum(axis=0) == pytest.approx(bootstrap.expand().sum(axis=0), rel=0.03)
    assert not weighted.expand()[~data["r"]].any()


@pytest.mark.parametrize("method", METHODS)
def test_with_full_response_nothing_changes(method, panel):
    assert weights(panel.assign(r=True), method, "owner,age") == pytest.approx(panel["w"].to_numpy())


@pytest.mark.parametrize("known", ["region", "age"])
def test_a_predictor_that_is_known_for_respondents_only_is_refused(known, panel):
    with pytest.raises(DataError, match=f"{known} = missing has no respondents"):
        weights(panel.assign(**{known: panel[known].where(panel["r"])}), "logistic", known)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"propensity": "age"}, "who responded"),
        ({"respondent": "r", "propensity": "age", "nonresponse": "owner"}, "one of the two"),
        ({"respondent": "r", "propensity_method": "tree"}, "no predictors"),
    ],
)
def test_settings_that_would_be_ignored_are_refused(options, message, panel):
    with pytest.raises(UsageError, match=message):
        fit_weighting(panel["w"].to_numpy(), panel, Weighting(**options))


def test_the_summary_compares_every_method_and_warns_of_a_withheld_predictor(panel):
    summary = summarise_weighting(panel["w"].to_numpy(), panel, settings("tree"), withheld=["region", "r"])
    table = summary.to_frame().set_index("method")
    for method in METHODS:
        kept = weights(panel, method)[panel["r"]]
        assert table.loc[method, "weighting_effect"] == pytest.approx(1 + kept.var() / kept.mean() ** 2)
    assert table["used"].idxmax() == "tree" and table.loc["raking", "imbalance"] < 1e-9 < table["imbalance"].max()
    assert any("reads region, which the release leaves out" in note for note in summary.notes)
