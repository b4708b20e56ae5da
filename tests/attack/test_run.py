import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdcaudit.attack import case
from sdcaudit.attack.run import run_attack
from sdcaudit.attack.settings import AttackSettings
from sdcaudit.errors import DataError
from sdcaudit.results import jsonable
from tests.attack import agency_weights as agency


def test_the_truth_changes_nothing_that_is_recovered(fay_file, rng):
    file = fay_file.with_noise(0.9, rng, per="cell")
    released = pd.DataFrame({"region": file.stratum // 6})
    blind, scored = (
        run_attack(file.ratios, released, AttackSettings(baseline=False), np.random.default_rng(1), truth=truth)
        for truth in (None, file.truth)
    )
    pd.testing.assert_frame_equal(blind.recovered, scored.recovered)
    assert blind.exposure is None and scored.exposure > 0.9


def test_records_without_weight_are_counted_and_recovered_as_unknown(fay_file, attack, rng):
    is_zero = rng.random(len(fay_file.psu)) < 0.1
    file = replace(fay_file, weight=fay_file.weight * ~is_zero)
    result = attack(file, {"region": file.stratum // 6}, cross="region")
    assert (result.recovered["psu"].isna() == is_zero).all() and ((result.best_groups < 0) == is_zero).all()
    assert result.n_zero_weights == is_zero.sum() and result.exposure == 1


def test_psus_cut_in_pure_halves_are_still_fully_exposed(fay_file, attack):
    result = attack(replace(fay_file, psu=fay_file.psu // 2, stratum=fay_file.psu // 4))
    assert result.finding("blind_clustering").scores.error_rate > 0.3 and result.exposure > 0.99


def test_the_psus_that_a_swap_left_alone_head_the_table_under_their_own_codes(fay_file, attack, rng):
    source = np.arange(len(fay_file.psu))
    source[fay_file.psu >= 2] = rng.permutation(source[fay_file.psu >= 2])
    file = replace(fay_file.with_factors_of(source), stratum=fay_file.stratum + 7001, psu=fay_file.psu % 2 + 1)
    result = attack(file)
    table = result.psu_exposure
    assert set(table["psu"][:2]) == {"7001/1", "7001/2"} and table["exposure"][1] == 1 and table["exposure"][2] < 0.3
    assert "7001" not in result.headline + str(result) + "".join(map(str, result.findings))


def test_every_leak_says_how_much_against_chance_and_what_to_change(fay_file, attack):
    result = attack(fay_file.take(np.argsort(fay_file.psu)), {"county": fay_file.psu}, baseline=True)
    leaks = [finding for finding in result.findings if finding.status == "found"]
    assert len(leaks) >= 6 and all("chance" in leak.text and leak.advice for leak in leaks)


def test_the_json_form_holds_no_records(fay_file, attack):
    result = attack(fay_file)
    text = json.dumps(jsonable(result), allow_nan=False)
    assert len(text) < 20_000 and not {"recovered", "best_groups", "picture"} & set(json.loads(text))
    assert list(result.to_frame()["intruder"]) == [finding.intruder for finding in result.findings]


def test_the_picture_holds_the_same_coarse_rows_before_and_after_sorting(fay_file, attack):
    picture = attack(fay_file).picture
    assert sorted(picture.before.tolist()) == sorted(picture.after.tolist()) and len(picture.after) <= 240
    assert set(picture.after.ravel()) == {1, 3}
    changes = [np.diff(rows, axis=0).any(axis=1).sum() for rows in (picture.before, picture.after)]
    assert changes[1] < 24 and changes[0] > 200


def test_a_large_file_is_clustered_whole_and_sampled_for_the_rest(fay_file, attack, monkeypatch):
    monkeypatch.setattr(case, "SAMPLED_RECORDS", 2000)
    result = attack(fay_file, {"region": fay_file.stratum // 6})
    assert result.recovered["psu"].notna().all() and result.exposure == 1 and "2,000 at random" in result.notes[0]


def test_parts_of_different_lengths_are_refused(fay_file, rng):
    with pytest.raises(DataError, match="released columns 3"):
        run_attack(fay_file.ratios, pd.DataFrame({"x": [1, 2, 3]}), AttackSettings(), rng)


def test_released_columns_of_any_type_are_taken(fay_file, attack, rng):
    n = len(fay_file.psu)
    released = {
        "lists": [[1]] * n,
        "dates": pd.to_datetime(rng.integers(0, 9, n), unit="D"),
        "flag": rng.random(n) < 0.5,
        "empty": np.full(n, np.nan),
        "infinite": np.where(rng.random(n) < 0.1, np.inf, rng.random(n)),
        "nullable": pd.array(np.where(rng.random(n) < 0.1, None, rng.integers(0, 9999, n)), dtype="Int64"),
        "mixed": [("a", 1, None)[i % 3] for i in range(n)],
        "category": pd.Categorical(rng.choice(["x", "y"], n)),
        7: rng.integers(0, 3, n),
        8: rng.integers(0, 9999, n),
    }
    source = np.where(rng.random(n) < 0.3, rng.permutation(n), np.arange(n))
    result = attack(fay_file.with_factors_of(source).reweighted(0.02, rng), released)
    assert {"dates", "flag", "mixed", "category"} <= set(result.columns["column"])
    assert result.exposure == pytest.approx(0.7, abs=0.05)


@given(
    n_records=st.sampled_from([1, 2, 3, 7, 150]),
    n_replicates=st.sampled_from([1, 2, 3, 8, 17, 40]),
    values=st.sampled_from([(0,), (1,), (0, 2), (-1, 1, 3), (0.5, 1.5, 1e6), (0,) + (1,) * 20, (0.29, 1, 1, 1.71)]),
    noise=st.sampled_from([0, 0.1]),
    seed=st.integers(0, 99),
)
def test_any_matrix_of_weights_gets_an_answer_in_range(n_records, n_replicates, values, noise, seed):
    rng = np.random.default_rng(seed)
    file = agency.draw_file(np.ones((n_records, n_replicates)), np.zeros(n_records, dtype=int), rng, sizes=(1, 1))
    file = file.times(rng.choice(values, file.replicates.shape)).with_noise(noise, rng, per="cell")
    file = replace(file, psu=file.psu % 3)
    released = pd.DataFrame({"sex": rng.integers(0, 2, n_records)})
    for truth in (None, file.truth):
        result = run_attack(file.ratios, released, AttackSettings(), rng, truth=truth)
        assert len(result.recovered) == n_records and 0 <= (result.exposure or 0) <= 1
        json.dumps(jsonable(result), allow_nan=False)
