import numpy as np
import pandas as pd
import pytest

import sdcaudit
from sdcaudit.attack.cache import AttackCache
from sdcaudit.attack.context import AttackContext
from sdcaudit.attack.intruders.shared_values import shared_values
from sdcaudit.attack.ratios import Ratios
from sdcaudit.design import Design
from tests.attack.blind_files import case_of

PSU = np.arange(1000) % 20


def find(data, rng, psu=PSU, **context):
    n = len(psu)
    ratios = Ratios(rng.uniform(0.9, 1.1, (n, 8)).astype(np.float32), np.arange(n), np.ones(n), n)
    truth = Design.from_codes(weight=np.ones(n), stratum=psu // 2, psu=psu)
    return shared_values(case_of(ratios, data, truth, rng, AttackContext(**context)))


def hot_deck(values, is_missing, pool, rng):
    donors = [rng.choice(np.flatnonzero((pool == pool[row]) & ~is_missing)) for row in range(len(values))]
    return np.where(is_missing, values[donors], values)


@pytest.mark.parametrize("shape", ["five imputations of one", "one imputation of six"])
def test_a_hot_deck_inside_the_psus_is_found_and_one_across_them_is_not(shape, rng):
    def imputed(pool):
        drawn = [(rng.lognormal(10, 0.7, 1000).round(-1), rng.random(1000) < 0.35) for _ in range(6)]
        drawn = drawn[:1] * 5 if shape.startswith("five") else drawn
        return pd.DataFrame({f"y{number}": hot_deck(*each, pool, rng) for number, each in enumerate(drawn)})

    finding = find(imputed(PSU).assign(height=rng.normal(170, 9, 1000).round(1)), rng)
    assert finding.exposure > 0.6 and not finding.worst_case and "height" not in finding.columns
    assert find(imputed(np.zeros(1000)), rng).status == "nothing found"


@pytest.mark.parametrize("is_named", [True, False])
def test_values_that_only_a_household_shares_tell_of_no_psu(is_named, rng):
    home = np.repeat(np.arange(200), rng.integers(1, 9, 200))
    data = pd.DataFrame({"income": rng.lognormal(6, 0.7, 200).round()[home], "rent": rng.integers(300, size=200)[home]})
    assert find(data, rng, home % 20, households=home if is_named else None).status == "nothing found"


def test_local_clinics_in_a_linked_table_fail_the_audit_even_under_new_numbers(tmp_path, rng):
    people = pd.DataFrame(
        {"id": rng.permutation(1000), "stratum": PSU // 2, "psu": PSU, "sex": rng.integers(2, size=1000)}
    )
    row = rng.integers(1000, size=3000)
    area = np.where(rng.random(3000) < 0.1, rng.integers(20, size=3000), PSU[row])
    visits = pd.DataFrame({"id": people["id"].to_numpy()[row], "clinic": 30 * area + rng.integers(30, size=3000)})
    visits.assign(cost=rng.integers(50, size=3000)).to_parquet(tmp_path / "visits.parquet")
    linked = {"name": "visits", "file": str(tmp_path / "visits.parquet"), "id": "id", "renumber": ["clinic"]}
    design = {"weight": "w", "stratum": "stratum", "psu": "psu"}
    plan = {"format_version": 2, "design": design, "linked": [linked], "attack": {"baseline": False}}
    result = sdcaudit.audit_release(sdcaudit.Plan.from_dict(plan), data=people.assign(w=rng.uniform(20, 40, 1000)))
    check = next(each for each in result.checks if each.name == "outsider_exposure")
    assert check.status == "fail" and check.value > 0.6
    assert check.remedies[0] == {"release": {"drop": ["visits.clinic"]}}


def test_blocks_of_answers_copied_from_one_donor_are_found(rng):
    def answers(pool):
        blocks = [rng.integers(5, size=(1000, 12)) for _ in range(4)]
        copied = [each[hot_deck(np.arange(1000), rng.random(1000) < 0.3, pool, rng)] for each in blocks]
        return pd.DataFrame(np.hstack(copied)).add_prefix("q")

    assert find(answers(PSU), rng).exposure > 0.6
    assert find(answers(np.zeros(1000)), rng).status == "nothing found"


def test_the_id_of_a_friend_in_the_same_school_is_followed(rng):
    ids = rng.permutation(1000) + 5000
    friend = (np.arange(1000) + 20 * rng.integers(1, 50, 1000)) % 1000
    finding = find(pd.DataFrame({"pupil": ids, "best": ids[friend]}), rng)
    assert finding.exposure > 0.7 and finding.columns == ("best",)
    assert find(pd.DataFrame({"pupil": ids, "best": rng.choice(ids, 1000)}), rng).status == "nothing found"


def test_chains_are_followed_once_for_all_orders_of_the_same_records(rng, monkeypatch):
    ids, order = rng.permutation(1000), rng.permutation(1000)
    data = pd.DataFrame({"pupil": ids, "best": ids[(np.arange(1000) + 20 * rng.integers(1, 50, 1000)) % 1000]})
    cache = AttackCache()
    first = find(data, rng, cache=cache)
    monkeypatch.setattr("sdcaudit.attack.intruders.shared_values._groupings", None)
    second = find(data.iloc[order], rng, PSU[order], input_rows=order, cache=cache)
    assert first.exposure > 0.7 and (second.groups == first.groups[order]).all()
