from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from sdcaudit.errors import DataError, UsageError
from sdcaudit.precision.estimate import estimate
from sdcaudit.replication.design_settings import DesignSettings, build_design
from sdcaudit.replication.weighting import subsamples
from sdcaudit.replication.weighting.reweight import Weighting, carry_over, fit_weighting, reweight
from tests.estimation.taylor import linearized_variance

SEX, BAND = {"f": 4200, "m": 4000}, {1: 2500, 2: 2700, 3: 3000}
NONRESPONSE = {"respondent": "responded", "nonresponse": "band"}
PROPENSITY = {"respondent": "responded", "propensity": "sex,band,age"}
GREG = {"greg": "sex,age", "totals": {"sex": SEX, "age": 420_000}}
RAKE = {"rake": "sex,band", "totals": {"sex": SEX, "band": BAND}}
WEIGHTINGS = {
    "nonresponse": NONRESPONSE,
    "poststratified to itself": {"poststratify": "sex,band"},
    "raked": RAKE,
    "raked by household": RAKE | {"household": "household"},
    "greg": GREG,
    "bounded": GREG | {"bounds": (0.8, 1.25)},
    "households alone": {"household": "household"},
    "logistic": PROPENSITY,
    "mixed": PROPENSITY | {"propensity_method": "mixed", "propensity": "sex,band,old"},
    "raked to the sample": PROPENSITY | {"propensity_method": "raking"},
    "two phases": RAKE | {"phase2": "responded", "phase2_strata": "band", "phase2_greg": "sex,age"},
    "all steps": NONRESPONSE | {"household": "household", "poststratify": "band"} | GREG
    | {"totals": GREG["totals"] | {"band": BAND}},
}  # fmt: skip


def all_weights(replicates):
    return pd.DataFrame(np.column_stack([replicates.weight, replicates.expand()]))


@pytest.mark.parametrize("name", [name for name in WEIGHTINGS if "itself" not in name])
@pytest.mark.parametrize("clustered", [True, False])
def test_each_replicate_is_weighted_as_if_it_were_the_full_sample(name, clustered, people, fay, replicate):
    if not clustered:  # Then a household's members have different factors.
        fay = replicate(build_design(people, DesignSettings(weight="weight"))[0], "fay", replicates=8)
    settings = Weighting(**WEIGHTINGS[name])
    alone = [fit_weighting(column, people, settings).weight for column in fay.expand().T]
    assert reweight(fay, people, settings).expand() == pytest.approx(np.column_stack(alone), rel=1e-8)


@pytest.mark.parametrize("name", [name for name in WEIGHTINGS if "itself" not in name])
def test_the_linearized_variance_is_that_of_the_numerical_derivative(name, people, design, monkeypatch):
    # The second phase's correction for small strata is no part of the derivative. test_subsamples checks it against R.
    monkeypatch.setattr(subsamples, "_residual_stretch", lambda stratum, *_: np.ones(len(stratum)))
    settings, y = Weighting(**WEIGHTINGS[name]), people["y"].to_numpy()

    def total(psu, change):
        return fit_weighting(design.weight * (1 + change * (design.psu == psu)), people, settings).weight @ y

    psu_scores = np.array([(total(psu, 1e-5) - total(psu, -1e-5)) / 2e-5 for psu in range(design.n_psus)])
    expected = np.sqrt(np.sum((psu_scores[::2] - psu_scores[1::2]) ** 2))
    assert estimate(people, design, "total(y)", weighting=settings).table["se"][0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", ["raked", "raked by household", "greg", "bounded", "all steps"])
def test_every_replicate_meets_the_given_totals(name, people, fay):
    weights = all_weights(reweight(fay, people, Weighting(**WEIGHTINGS[name])))
    assert np.allclose(weights.groupby(people["sex"]).sum().T, list(SEX.values()), rtol=1e-9)


@pytest.mark.parametrize(
    "options", [{"poststratify": "sex,band"}, {"rake": "sex*band,stratum"}, {"greg": "sex*band,age"}]
)
def test_without_totals_replicates_meet_the_full_samples_and_the_full_weight_stays(options, people, fay):
    weighted = reweight(fay, people, Weighting(**options))
    totals = all_weights(weighted).groupby([people["sex"], people["band"]]).sum()
    assert (weighted.weight == fay.weight).all()
    assert np.allclose(totals, totals[[0]], rtol=1e-9)


def test_respondents_take_over_the_weight_of_their_cell(people, fay):
    weights = all_weights(reweight(fay, people, Weighting(**NONRESPONSE)))
    assert not weights[people["responded"] == 0].to_numpy().any()
    assert np.allclose(weights.groupby(people["band"]).sum(), all_weights(fay).groupby(people["band"]).sum())


def test_responding_members_of_a_household_end_with_one_weight(people, fay):
    weights = all_weights(reweight(fay, people, Weighting(**WEIGHTINGS["all steps"])))
    assert weights[people["responded"] == 1].groupby(people["household"]).std().max().max() < 1e-10


def test_bounds_hold_and_bind(people, fay):
    gains = all_weights(reweight(fay, people, Weighting(**WEIGHTINGS["bounded"]))) / all_weights(fay)
    assert (gains.min().min(), gains.max().max()) == pytest.approx((0.8, 1.25))


@pytest.mark.parametrize("seed", range(20))
def test_bounds_are_met_exactly_when_a_linear_programme_can_meet_them(seed, people):
    rng = np.random.default_rng(seed)
    x = np.column_stack([pd.get_dummies(people["band"]), people[["age", "y"]]]).astype(float)
    weighted = (people["weight"].to_numpy()[:, None] * x).T
    targets = weighted.sum(axis=1) * rng.uniform(0.96, 1.04, 5)
    totals = {"band": dict(zip(BAND, targets, strict=False)), "age": targets[3], "y": targets[4]}
    settings = Weighting(greg="band,age,y", totals=totals, bounds=(0.85, 1.15))
    if linprog(np.zeros(len(x)), A_eq=weighted, b_eq=targets, bounds=settings.bounds).success:
        assert fit_weighting(people["weight"].to_numpy(), people, settings).weight @ x == pytest.approx(targets)
    else:
        with pytest.raises(DataError, match="cannot be met"):
            fit_weighting(people["weight"].to_numpy(), people, settings)


def test_frozen_and_linearized_greg_replicates_give_the_taylor_variances_of_wy_and_de(
    people, design, replicate, variance_of_total
):
    jackknife, d, y = replicate(design, "jkn"), design.weight, people[["y"]].to_numpy()
    w = fit_weighting(d, people, Weighting(**GREG)).weight
    frozen = replace(jackknife, weight=w, base=w)
    assert variance_of_total(frozen, y) == pytest.approx(linearized_variance(design, w[:, None] * y), rel=1e-9)

    x = np.column_stack([pd.get_dummies(people["sex"]), people["age"]]).astype(float)
    hat = d[:, None] * x @ np.linalg.inv(x.T @ (d[:, None] * x))
    linear = jackknife.expand() + hat @ ([*SEX.values(), 420_000] - jackknife.totals(x)).T
    residuals = y - x @ (hat.T @ y)
    expected = linearized_variance(design, d[:, None] * residuals)
    assert jackknife.variance(linear.T @ y, w @ y) == pytest.approx(expected, rel=1e-9)


def test_an_empty_cell_in_a_replicate_is_named(people, design, replicate):
    with pytest.raises(DataError, match=r"(?s)in replicate \d+: cell psu = \d is empty.*choose fay"):
        reweight(replicate(design, "brr"), people, Weighting(poststratify="psu"))


def test_psus_can_be_nonresponse_cells_under_the_jackknife(people, design, replicate):
    weighted = reweight(replicate(design, "jkn"), people, Weighting(respondent="responded", nonresponse="psu"))
    assert np.isfinite(weighted.factors).all() and weighted.weight.sum() == pytest.approx(design.weight.sum())


@pytest.mark.parametrize("household", [None, "household"])
def test_margins_that_contradict_each_other_are_named(people, fay, household):
    settings = Weighting(rake="sex,copy", household=household, totals={"sex": SEX, "copy": {"f": 5000, "m": 3200}})
    with pytest.raises(DataError, match=r"does not converge in .*: cell (sex|copy) = [fm] misses"):
        reweight(fay, people.assign(copy=people["sex"]), settings)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        (
            {"greg": "sex", "totals": {"sex": {"f": 9000, "m": 4000}}, "bounds": (0.5, 2)},
            DataError,
            "0.5 to 2 .* sex = f",
        ),
        ({"greg": "sex,age", "totals": {"sex": SEX, "age": 700_000}}, DataError, "negative full-sample weight"),
        ({"rake": "sex", "totals": {"sex": SEX | {"x": 5}}}, DataError, "sex = x has a total but no records"),
        ({"rake": "sex", "totals": {"sex": {"f": 1}}}, DataError, "Margin sex has no total for m"),
        (
            {"rake": "sex,band", "totals": {"sex": {"f": 1, "m": 1}, "band": BAND}},
            DataError,
            "margin band sum to 8,200",
        ),
        ({"rake": "sex,band", "totals": {"sex": SEX}}, UsageError, "do not give margin band"),
        ({"rake": "sex", "totals": {"sex": SEX, "bnad": BAND}}, UsageError, "given for bnad"),
        ({"respondent": "responded", "nonresponse": "responded"}, DataError, "responded = 0 has no respondents"),
        ({"nonresponse": "band"}, UsageError, "who responded"),
        ({"rake": "sex", "bounds": (0.5, 2)}, UsageError, "only to greg"),
        ({"greg": "sex", "bounds": (1.5, 2)}, UsageError, "below 1"),
    ],
)
def test_an_impossible_weighting_is_an_error_that_names_its_cause(options, error, message, people, fay):
    with pytest.raises(error, match=message):
        reweight(fay, people, Weighting(**options))


def test_totals_that_differ_by_rounding_are_reconciled_with_a_note(people, fay):
    totals = {"sex": SEX, "band": BAND | {3: 3000.5}}
    assert "band were scaled" in reweight(fay, people, Weighting(rake="sex,band", totals=totals)).notes[-1]


def test_zero_weights_and_missing_levels_survive_raking(people, fay):
    weight = fay.weight * (np.arange(len(people)) % 7 != 0)
    data = people.assign(band=people["band"].where(people["age"] > 25))
    weighted = reweight(replace(fay, weight=weight, base=weight), data, Weighting(rake="sex,band"))
    assert not weighted.expand()[weight == 0].any()
    assert weighted.expand()[data["band"].isna()].sum(axis=0) == pytest.approx(weight[data["band"].isna()].sum())


def test_margins_that_nearly_coincide_are_still_met(people):
    copy = people["sex"].where(people.index >= 4, people["sex"].map({"f": "m", "m": "f"}))
    settings = Weighting(rake="sex,copy", totals={"sex": SEX, "copy": {"f": 4210, "m": 3990}})
    weight = fit_weighting(people["weight"].to_numpy(), people.assign(copy=copy), settings).weight
    assert [weight[people["sex"] == "f"].sum(), weight[copy == "f"].sum()] == pytest.approx([4200, 4210], rel=1e-9)


def test_blanks_without_a_total_keep_their_share_at_the_cost_of_the_level_that_lost_them(people, fay):
    totals = {"band": people.groupby("band")["weight"].sum().to_dict()}
    data = people.assign(band=people["band"].where((people["band"] != 3) | (people.index % 5 == 0)))
    weighted = reweight(fay, data, Weighting(rake="band", totals=totals))
    assert weighted.weight == pytest.approx(fay.weight) and "keep their share" in weighted.notes[-1]
    data = people.assign(band=people["band"].where(people["band"] != 3))
    assert reweight(fay, data, Weighting(rake="band", totals=totals)).weight == pytest.approx(fay.weight)


@pytest.mark.parametrize("options", [{"rake": "sex,band"}, {"greg": "sex,factor(band),age"}, NONRESPONSE])
def test_a_few_blanks_that_a_replicate_loses_do_not_stop_it(options, people, design, replicate):
    first, second = people.query("responded == 1").index[[0, 100]]
    data = people.assign(band=people["band"].drop([first]), sex=people["sex"].drop([first, second]))
    data = data.assign(age=data["age"].drop([second]), band=data["band"].drop([people["responded"][40:].idxmin()]))
    jackknife = replicate(design, "jkn")
    wanted = jackknife.expand().sum(axis=0) if "respondent" in options else design.weight.sum()
    assert reweight(jackknife, data, Weighting(**options)).expand().sum(axis=0) == pytest.approx(wanted)


def test_another_weight_gets_the_same_factors_and_keeps_its_own_totals(people, fay):
    other = fay.weight * 3 * (people["band"] != 2).to_numpy()
    data = people.assign(age=people["age"].where(other > 0))
    assert carry_over(fay, other, data, Weighting()).expand() == pytest.approx(
        fay.expand() * (other / fay.weight)[:, None]
    )
    carried = carry_over(fay, other, data, Weighting(**NONRESPONSE, greg="band,age", totals={"band": BAND, "age": 1}))
    x = np.column_stack([people["band"] == 1, people["band"] == 3, people["age"]]).astype(float)
    assert (carried.weight == other).all() and np.allclose(carried.totals(x), other @ x)


@pytest.mark.parametrize("name", ["all steps", "two phases"])
def test_blocks_change_nothing_and_spare_the_callers_factors(name, people, fay, monkeypatch):
    factors = np.random.default_rng(0).uniform(0.8, 1.2, (400, 8)).astype(np.float32)
    given = replace(fay, factors=factors.copy(), unit=np.arange(400))
    whole = reweight(given, people, Weighting(**WEIGHTINGS[name]))
    assert (given.factors == factors).all() and whole.factors.dtype == np.float32
    monkeypatch.setattr("sdcaudit.arrays.BLOCK_VALUES", 150)
    assert reweight(given, people, Weighting(**WEIGHTINGS[name])).expand() == pytest.approx(whole.expand())
