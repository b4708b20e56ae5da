import numpy as np
import pandas as pd
import pytest
from scipy.linalg import hadamard

from sdcaudit.arrays import cross
from sdcaudit.release.withheld.earlier_replicates import find_earlier_replicates


def kinds(psu, weight, rng):
    n, signs = len(psu), np.stack([hadamard(16)[1:13], -hadamard(16)[1:13]], axis=1).reshape(24, 16)[:, 1:]
    masked = signs[rng.integers(24, size=n)]
    jackknife = 1.0 + np.kron(np.eye(12), [[-1, 1], [1, -1]])
    return {
        "fay": weight[:, None] * (1 + 0.5 * signs[psu]) * rng.uniform(0.9, 1.1, (n, 15)),
        "four of brr": weight[:, None] * (1 + signs[psu, :4]),
        "jackknife": weight[:, None] * jackknife[psu],
        "of another weight": rng.lognormal(3, 0.5, (n, 1)) * (1 + 0.5 * signs[psu]),
        "of a masked design": weight[:, None] * (1 + masked),
        "blind": weight[:, None] * rng.normal(1, 0.2, (n, 20)),
        "flags": signs[psu] > 0,
        "flags as text": np.where(signs[psu] > 0, "in", "out"),
        "flags of a masked design": (masked > 0).astype(int),
        "jackknife factors": jackknife[psu],
        "bootstrap counts": np.stack([flips := rng.integers(2, size=(12, 30)), 1 - flips], 1).reshape(24, 30)[psu] * 2,
    }


def find(survey, more):
    design = ["stratum", "psu", "weight"]
    stratum, psu = (cross(survey[name].to_numpy()) for name in design[:2])
    return find_earlier_replicates(survey.drop(columns=design).join(more), survey["weight"].to_numpy(), stratum, psu)


@pytest.mark.parametrize("kind", kinds(np.zeros(1, dtype=int), np.ones(1), np.random.default_rng(0)))
def test_earlier_replicates_are_found_under_any_name_and_nothing_else_is(kind, small_survey):
    psu, weight = cross(small_survey["psu"].to_numpy()), small_survey["weight"].to_numpy()
    values = pd.DataFrame(kinds(psu, weight, np.random.default_rng(1))[kind])
    values.columns = [f"{chr(97 + number % 26)}{number // 26}_2025" for number in range(values.shape[1])]
    assert find(small_survey, values) == list(values.columns)


def test_plausible_values_panel_weights_answers_and_facts_about_areas_are_no_replicates(small_survey):
    rng, n, psu = np.random.default_rng(2), len(small_survey), cross(small_survey["psu"].to_numpy())
    staying = np.cumprod((rng.random((n, 10)) < 0.9) / 0.9, axis=1)
    innocent = [
        rng.normal(500, 90, (n, 1)) + rng.normal(0, 30, (24, 1))[psu] + rng.normal(0, 30, (n, 10)),
        small_survey[["weight"]].to_numpy() * staying,
        rng.random((n, 30)) < 0.5,
        (rng.random((24, 10)) < 0.4)[psu],
        rng.uniform(20, 30, (24, 10))[psu],
        rng.lognormal(np.log(small_survey["weight"].mean()), 0.3, (n, 12)),
    ]
    assert find(small_survey, pd.DataFrame(np.hstack(innocent)).add_prefix("x")) == []


@pytest.mark.parametrize(
    ("name", "weight", "design", "prefixes"),
    [
        ("nhanes1999_demo", "WTINT2YR", ["SDJ1REPN"], ("WTIREP", "WTMREP")),
        ("nhanes2_fay", "finalwgt", ["strata", "psu"], ("fay_",)),
        ("nhanes2017_wide", "WTMEC2YR", ["SDMVSTRA", "SDMVPSU"], ()),
    ],
)
def test_real_files_lose_their_replicates_and_no_other_column(name, weight, design, prefixes, real_data):
    data = real_data(name)
    codes = [pd.factorize(data[each])[0] for each in design]
    stratum = codes[0] * (len(codes) > 1)
    found = find_earlier_replicates(
        data.drop(columns=[weight, *design]), data[weight].to_numpy(), stratum, cross(*codes)
    )
    assert found == [each for each in data if each.startswith(prefixes)]
