import numpy as np
import pytest

from sdcaudit.errors import DataError
from sdcaudit.estimation import scores
from sdcaudit.estimation.statistics import parse_statistics
from tests.estimation.score_matrix import score_matrix

SMOOTH = [
    "total(patchy)",
    "mean(patchy)",
    "proportion(kind)",
    "ratio(patchy, x)",
    "formula(-total(y) / (total(x) - 0.5 * total(kind = a)) + log(mean(y)) * sqrt(exp(mean(x))))",
    "linear(y ~ x + kind + patchy)",
    "logistic(event ~ x + y)",
    "gini(y)",
    "quintile_share(y)",
]


@pytest.mark.parametrize("text", SMOOTH)
def test_a_score_is_the_derivative_of_the_estimate_by_a_weight(text, sample, scored):
    z = scored(sample, text, domains="half")[1]
    for record in range(0, len(sample), 7):
        step = 1e-5 * (np.arange(len(sample)) == record)
        up, down = (scored(sample, text, sample["w"].to_numpy() + s, "half")[0]["estimate"] for s in (step, -step))
        assert z[record] == pytest.approx((up - down) / 2e-5, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("text", [*SMOOTH, "median(y)"])
def test_a_domain_has_the_estimate_and_scores_of_its_records_alone(text, sample, scored):
    table, z = scored(sample, text, domains="half")
    inside, columns = sample["half"] == 1, table["domain"] == "half = 1"
    alone, z_alone = scored(sample[inside], text)
    assert table.loc[columns, "estimate"].to_numpy() == pytest.approx(alone["estimate"].to_numpy())
    assert z[np.ix_(inside, columns)] == pytest.approx(z_alone) and not z[np.ix_(~inside, columns)].any()


def test_a_missing_value_affects_only_the_statistics_that_use_it(sample):
    statistics = parse_statistics(sample, variables="y,patchy")
    table, _ = score_matrix(sample, sample["w"].to_numpy(), statistics)
    known = sample.dropna()
    assert table["n"].tolist() == [len(sample), len(known)]
    assert table["estimate"][1] == pytest.approx(np.average(known["patchy"], weights=known["w"]))


@pytest.mark.parametrize("text", [*SMOOTH[:2], *SMOOTH[5:], "median(y)", "poverty_gap(y)"])
def test_a_domain_without_values_is_undefined_and_has_no_scores(text, sample, scored):
    data = sample.assign(**{name: sample[name].where(sample["half"] == 0) for name in ("y", "patchy")})
    table, z = scored(data, text, domains="half")
    is_empty = table["domain"] == "half = 1"
    assert (table["estimate"].isna() == is_empty).all() and not z[:, is_empty].any()


@pytest.mark.parametrize("text", ["linear(y ~ x + double)", "logistic(event ~ split)"])
def test_a_regression_that_cannot_be_fitted_is_undefined(text, sample, scored):
    data = sample.assign(double=2 * sample["x"], split=sample["event"] + sample["x"] / 10)
    assert scored(data, text)[0]["estimate"].isna().all()


def test_the_size_of_a_batch_does_not_change_the_figures(sample, monkeypatch):
    statistics, weight = parse_statistics(sample, statistics=SMOOTH), sample["w"].to_numpy()
    together = score_matrix(sample, weight, statistics)[1]
    monkeypatch.setattr(scores, "BATCH_VALUES", 1)
    assert np.allclose(score_matrix(sample, weight, statistics)[1], together)


@pytest.mark.parametrize(("text", "message"), [("mean(kind)", r"proportion\(kind\)"), ("mean(huge)", "infinite")])
def test_values_that_have_no_mean_are_refused(text, message, sample, scored):
    with pytest.raises(DataError, match=message):
        scored(sample.assign(huge=np.inf), text)


@pytest.mark.parametrize("model", ["linear(y ~ x + kind)", "logistic(event ~ x + kind)"])
def test_a_level_that_a_domain_lacks_leaves_the_other_coefficients(model, sample, scored):
    data = sample.assign(part=sample["kind"] != "b")
    table, _ = scored(data, model, domains="part")
    alone, _ = scored(data[data["part"]], model)
    estimates = table.query("domain == 'part = True'")["estimate"].tolist()
    assert estimates == pytest.approx([*alone["estimate"], np.nan], nan_ok=True)
