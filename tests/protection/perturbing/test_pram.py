import re

import numpy as np
import pandas as pd
import pytest

from sdcaudit.protection.perturbing.pram import transition_matrix
from sdcaudit.protection.protect import protect_data
from sdcaudit.protection.settings import Protection
from sdcaudit.risk.settings import RiskSettings

SHARES = np.array([0.6, 0.3, 0.08, 0.02])


@pytest.fixture(scope="module")
def large():
    rng = np.random.default_rng(0)
    job, sex = rng.choice(4, 60_000, p=SHARES) + 1, rng.integers(2, size=60_000)
    job = np.where((sex == 1) & (rng.random(60_000) < 0.4), 2, job)
    return pd.DataFrame({"job": job, "sex": sex, "weight": np.where(job == 3, 400.0, 50.0)})


def randomised(data, risk=None, **rules):
    return protect_data(data, "weight", risk, Protection(pram="job", **rules), np.random.default_rng(1))


def share(data, job):
    return np.average(data["job"] == job, weights=data["weight"])


def test_the_invariant_matrix_keeps_the_shares_exactly():
    matrix = transition_matrix(SHARES, 0.7, invariant=True)
    assert SHARES @ matrix == pytest.approx(SHARES)
    assert matrix.sum(axis=1) == pytest.approx(1)
    assert matrix.diagonal().min() >= 0.7


def test_values_move_as_the_plain_matrix_says_and_analysts_can_undo_it(large):
    result = randomised(large, pram_method="plain", pram_stay=0.7)
    moves = pd.crosstab(large["job"], result.data["job"], normalize="index").to_numpy()
    assert moves == pytest.approx(0.6 * np.eye(4) + 0.1, abs=0.04)
    b, slope = map(float, re.search(r"b = ([\d.]+)\. .*/ ([\d.]+),", result.for_analysts[0]).groups())
    assert abs(share(result.data, 4) - share(large, 4)) > 0.07
    assert (share(result.data, 4) - b) / slope == pytest.approx(share(large, 4), abs=0.01)
    assert result.effects["largest_share_change"][0] == pytest.approx(
        max(abs(share(result.data, job) - share(large, job)) for job in range(1, 5))
    )


def test_invariant_pram_keeps_weighted_shares_and_shrinks_differences_as_analysts_are_told(large):
    result = randomised(large)
    assert result.effects["largest_share_change"][0] < 0.01
    true, found = (share(d[d["sex"] == 1], 2) - share(d[d["sex"] == 0], 2) for d in (large, result.data))
    assert found / 0.8 == pytest.approx(true, abs=0.015)


def test_a_value_stays_inside_its_cell_and_missing_stays_missing(large):
    data = large[:2_000].assign(job=lambda d: (d["job"] + 10 * d["sex"]).mask(d.index % 9 == 0))
    job = randomised(data, perturb_within="sex").data["job"]
    assert (job // 10).equals(data["job"] // 10)
    assert not job.equals(data["job"])


def test_a_record_whose_key_was_changed_is_no_match(survey):
    result = randomised(survey.rename(columns={"region": "job"}), RiskSettings(keys="age,sex,job"), pram_method="plain")
    changed = result.changed["job"]
    assert (result.after.records["risk"][changed] == 0).all()
    assert result.after.expected_matches / result.before.expected_matches == pytest.approx(1 - changed.mean(), abs=0.1)
