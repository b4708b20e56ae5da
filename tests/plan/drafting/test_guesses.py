import numpy as np
import pandas as pd
import pytest

from sdcaudit.columns.evidence import codes_named_like
from sdcaudit.columns.meaning import read_meanings
from sdcaudit.files.labels import ColumnLabels
from sdcaudit.files.source import open_source
from sdcaudit.plan.drafting.guesses import guess_columns
from sdcaudit.plan.drafting.weights import other_weights

N = 1200
RNG = np.random.default_rng(3)
STRATUM, HALF = np.arange(N) // 60, np.arange(N) // 30 % 2 + 1
PSU = np.arange(N) // 30 + 101
BASE = RNG.uniform(200, 900, 40)[PSU - 101]
FINAL = BASE * RNG.uniform(0.8, 1.4, N)
ANSWER = RNG.integers(1, 3, N)


def guess(labels=None, **columns):
    source = open_source(pd.DataFrame(columns))
    given = {name: ColumnLabels(text) if isinstance(text, str) else text for name, text in (labels or {}).items()}
    source.labels = given
    return guess_columns(source)


def design(found):
    return tuple(found.roles[role].name for role in ("weight", "stratum", "psu"))


@pytest.mark.parametrize(
    "names",
    [
        ("PERWT19F", "VARSTR", "VARPSU"),
        ("ANALWT_C", "VESTR", "VEREP"),
        ("WGT2015_2017", "SEST", "SECU"),
        ("wtssall", "vstrat", "vpsu"),
        ("v005", "v022", "v021"),
        ("RB050", "DB050", "DB060"),
        ("TOTWGT", "JKZONE", "JKREP"),
        ("SPFWT0", "VARSTRAT", "VARUNIT"),
        ("X_LLCPWT", "X_STSTR", "X_PSU"),
        ("V1028", "Estrato", "UPA"),
        ("poids", "strate", "grappe"),
        ("personWeight", "samplingStratum", "clusterID"),
    ],
)
def test_the_conventions_of_large_surveys_are_known(names):
    decoys = {"wtloss": ANSWER, "strategy": RNG.integers(1, 6, N), "registration": RNG.integers(1, 9, N)}
    assert design(guess(**decoys, **dict(zip(names, (FINAL, STRATUM, HALF), strict=True)))) == names


def test_labels_settle_columns_whose_names_say_nothing():
    labels = {"a": "Weight (kg)", "b": "Final person weight", "c": "Variance stratum", "d": "Variance unit"}
    assert design(guess(labels, a=RNG.normal(75, 9, N), b=FINAL, c=STRATUM, d=HALF)) == ("b", "c", "d")


def test_keys_are_found_inside_long_labels():
    labels = {"V1": "PRE: SUMMARY: Respondent age", "V2": "PRE: What is your (R) sex?", "V3": "PRE: Voting age view"}
    assert guess(labels, V1=RNG.integers(18, 80, N), V2=ANSWER, V3=RNG.integers(1, 6, N)).keys == ["V2", "V1"]


def test_a_weight_with_a_few_negative_values_is_named_with_a_word_on_them():
    found = guess(perwt=np.append(FINAL[2:], [-3, -8]), hhwt=BASE)
    assert found.roles["weight"].name == "perwt"
    assert "2 negative values" in found.faults[0]


def test_an_answer_named_like_a_weight_is_no_candidate():
    found = guess(wtchange=ANSWER, wt_goal=RNG.choice([1, 2, 7, 9, 99], N), finwgt=FINAL)
    assert [each.name for each in found.roles["weight"].candidates] == ["finwgt"]


@pytest.mark.parametrize(("early", "late"), [("basewt", "perwgt"), ("design_weight", "weight"), ("wt_a", "wt_b")])
def test_the_final_weight_is_taken_over_the_base_weight(early, late):
    found = guess(**{early: BASE, late: FINAL})
    assert (found.roles["weight"].name, found.extra_weights) == (late, ())


def test_a_body_weight_is_not_taken_even_where_there_is_no_other():
    height = RNG.normal(170, 9, N)
    assert guess(weight=height / 2 + RNG.normal(-10, 9, N), height=height).roles["weight"].name is None
    assert guess(weight=RNG.normal(75, 9, N), height=height).roles["weight"].name == "weight"


def test_two_equally_likely_weights_are_listed_and_neither_is_taken():
    choice = guess(wt_a=FINAL, wt_b=RNG.permutation(FINAL)).roles["weight"]
    assert (choice.name, [each.name for each in choice.candidates]) == (None, ["wt_a", "wt_b"])


def test_a_subsample_weight_is_extra_and_a_rescaled_copy_is_not():
    found = guess(TOTWGT=FINAL, HOUWGT=FINAL / FINAL.mean(), bloodwt=2 * FINAL * (ANSWER == 1))
    assert (found.roles["weight"].name, [each.name for each in found.extra_weights]) == ("TOTWGT", ["bloodwt"])


@pytest.mark.parametrize("count", ["psu_pop", "n_psu", "psusize", "psu_tot"])
def test_a_count_is_not_the_psu(count):
    values = 40 + STRATUM if count == "psu_tot" else PSU * 977
    found = guess(weight=FINAL, stratum=STRATUM, **{count: values}, school_id=PSU)
    assert found.roles["psu"].name == "school_id"
    assert found.roles["psu_population"].name == ("psu_pop" if count == "psu_pop" else None)


def test_columns_that_only_nest_like_a_design_are_listed_and_not_taken():
    found = guess(weight=FINAL, q1=ANSWER, q2=RNG.integers(1, 8, N), z1=STRATUM, z2=PSU)
    assert design(found) == ("weight", None, None)
    assert [[each.name for each in found.roles[role].candidates] for role in ("stratum", "psu")] == [["z1"], ["z2"]]


def test_the_column_that_explains_supplied_replicates_is_the_psu():
    factors = 1 + 0.5 * RNG.choice([-1, 1], (20, 24))[STRATUM] * (2 * HALF[:, None] - 3)
    replicates = {f"repw{number + 1}": FINAL * column for number, column in enumerate(factors.T)}
    assert design(guess(x=FINAL, q=RNG.integers(1, 40, N), z=PSU, **replicates)) == ("x", None, "z")


def test_counts_of_draws_are_not_taken_for_the_replicate_weights():
    counts = RNG.poisson(1, (40, 12))[PSU - 101]
    weights = {f"wt1b{k + 1}": np.where(counts[:, k], FINAL, np.nan) for k in range(12)}
    found = guess(wgt=FINAL, area=PSU, **weights, **{f"mm{k + 1}": counts[:, k] for k in range(12)})
    assert (found.replicates, found.roles["psu"].name) == ([list(weights)], "area")


def test_a_psu_for_every_record_means_no_clusters():
    found = guess(_LLCPWT=FINAL, _STSTR=STRATUM, _PSU=np.arange(N) % 60 + 2019000001)
    assert (design(found), found.is_unclustered) == (("_LLCPWT", "_STSTR", None), True)


def test_a_key_varies_is_the_respondents_own_and_comes_in_its_finest_form():
    age = RNG.integers(18, 80, N)
    labels = {"a2": "Age in years", "a3": "Age at first marriage"}
    found = guess(labels, sex=np.ones(N), age_group=age // 10, a2=age, a3=age // 2, spouse_educ=ANSWER, marital=ANSWER)
    assert found.keys == ["a2", "marital"]


def test_missing_codes_come_from_labels_or_stand_apart():
    def with_codes(values, *codes):
        return np.r_[codes, RNG.choice(values, N - len(codes))]

    found = guess(
        {"marital": ColumnLabels(values={1: "Married", 4: "Don't know", 9: "Widowed"})},
        age=with_codes(range(18, 96), 97, 99),
        race=with_codes(range(1, 5), -9, 98, 99),
        marital=with_codes([1, 2], 4, 9),
        educ=with_codes(range(1, 9), 9),
    )
    assert found.missing_codes == ["race=-9", "race=98", "race=99", "marital=4"]


def test_plausible_values_are_told_from_a_battery_of_questions():
    draws = {f"PV{number}MATH": BASE + RNG.normal(0, 60, N) for number in range(1, 6)}
    battery = {f"pv_item{number}": RNG.normal(number, 1, N) for number in range(1, 6)}
    assert guess(**draws, **battery).plausible_values == {"PVMATH": list(draws)}


def test_a_large_sorted_file_is_judged_on_all_its_parts():
    rows = np.arange(120_000)
    found = guess(weight=1 + rows / 7, stratum=np.minimum(rows // 30_000, 3), psu=np.minimum(rows // 15_000, 6))
    assert (design(found), found.n_lonely) == (("weight", "stratum", "psu"), 1)


def test_a_design_column_is_recognised_by_its_label():
    data = pd.DataFrame({"x": HALF, "strategy": ANSWER})
    columns = read_meanings(data, labels={"x": ColumnLabels("Variance unit")})
    assert codes_named_like(columns.values(), "stratum", "psu") == ["x"]


def test_other_weights_are_found_by_name_or_by_following_the_weight():
    data = pd.DataFrame({"w": FINAL, "x": BASE, "exam_wt": RNG.permutation(FINAL), "income": RNG.lognormal(9, 1, N)})
    columns = read_meanings(data)
    assert other_weights(list(columns.values()), columns["w"]) == ["x", "exam_wt"]


def test_a_stray_text_in_the_weight_is_pointed_out():
    found = guess(weight=np.r_[["#REF!"], FINAL[1:].astype(str)], stratum=STRATUM, psu=HALF)
    assert design(found) == ("weight", "stratum", "psu")
    assert found.faults[0].startswith("weight has no usable value in 1 of")


@pytest.mark.parametrize("others", [{}, {"basewt": BASE}])
def test_a_weight_that_only_its_values_suggest_is_listed(others):
    choice = guess(x7=FINAL, q=ANSWER, **others).roles["weight"]
    assert (choice.name, [each.name for each in choice.candidates]) == (None, [*others, "x7"])
