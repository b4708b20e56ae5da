from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sdcaudit.attack.context import AttackContext, WeightedTable
from sdcaudit.attack.intruders.amount_ratios import amount_ratios
from sdcaudit.attack.intruders.weight_ratios import weight_ratios
from sdcaudit.attack.remedies import Limits
from tests.attack.blind_files import case_of


@pytest.fixture
def by_psu(fay_file, rng):
    return rng.uniform(1.05, 1.6, 46)[fay_file.psu]


@pytest.fixture
def find(fay_file, rng):
    def finding(columns, context=None):
        data = pd.DataFrame(columns, index=range(len(fay_file.psu)))
        return weight_ratios(case_of(fay_file.ratios, data, fay_file.truth, rng, context))

    return finding


@pytest.mark.parametrize("others", [0, np.nan, "same"])
def test_a_ratio_that_names_the_psus_of_a_few_records_is_judged_among_those(others, fay_file, by_psu, find):
    has_both = fay_file.psu < 4
    second = np.where(has_both, fay_file.weight * by_psu, fay_file.weight if others == "same" else others)
    finding = find({"q7": second.astype(np.float32)})
    assert finding.exposure > 0.95 and finding.figures["reached"] == has_both.sum() < 0.1 * len(second)
    assert Limits().are_broken_by(finding) and "q7" in finding.columns


def test_an_adjustment_by_cells_that_span_the_psus_passes(fay_file, find, rng):
    n = len(fay_file.psu)
    second = fay_file.weight * rng.uniform(1.05, 1.6, 12)[rng.integers(12, size=n)] * (rng.random(n) < 0.2)
    assert not Limits().are_broken_by(find({"wt2": second}))


def test_the_weight_of_a_linked_table_is_divided_by_the_main_one(fay_file, by_psu, find, rng):
    n = len(fay_file.psu)
    main = WeightedTable("w", pd.DataFrame(index=range(n)), fay_file.weight, np.arange(n))
    record = np.repeat(np.flatnonzero(fay_file.psu % 3 == 0), 2)
    linked = replace(main, name="w in visits", weight=(fay_file.weight * by_psu)[record], record=record)
    finding = find({}, AttackContext("w", tables=(main, linked)))
    assert finding.exposure > 0.95 and finding.columns == ("w",)


def test_a_file_with_one_weight_has_no_such_finding(fay_file, find, rng):
    assert find({"income": rng.lognormal(9, 1, len(fay_file.psu))}) is None


def test_raking_on_released_columns_does_not_hide_a_factor_for_each_psu(fay_file, by_psu, find, rng):
    n = len(fay_file.psu)
    margins = {name: rng.integers(count, size=n) for name, count in {"sex": 2, "age": 6, "education": 4}.items()}
    raking = np.prod([rng.uniform(0.7, 1.4, 6)[codes] for codes in margins.values()], axis=0)
    second = (fay_file.weight * by_psu * raking * (rng.random(n) < 0.5)).astype(np.float32)
    finding = find(margins | {"exam_weight": second})
    assert finding.exposure > 0.8 and "a factor by" in finding.text
    blurred = second * rng.lognormal(0, 0.2, n)
    assert not Limits().are_broken_by(find(margins | {"exam_weight": blurred}))


def test_a_linear_calibration_does_not_hide_an_adjustment_by_psu(fay_file, by_psu, find, rng):
    n = len(fay_file.psu)
    age, group = rng.integers(18, 90, n) + rng.random(n), rng.integers(4, size=n)
    factor = 1 + 0.006 * (age - 50) + np.array([0, 0.2, -0.15, 0.1])[group]
    second = fay_file.weight * by_psu * factor * (rng.random(n) < 0.5)
    finding = find({"exam_weight": second, "age": age, "group": group, "other": rng.integers(3, size=n)})
    assert finding.exposure > 0.9 and "linear calibration" in finding.text and "other" not in finding.text


@pytest.mark.parametrize("is_local", [True, False])
def test_an_amount_divided_by_a_local_price_index_names_the_psus_of_those_who_have_it(is_local, fay_file, by_psu, rng):
    n = len(fay_file.psu)
    rent = np.where(rng.random(n) < 0.4, rng.lognormal(6.7, 0.5, n).round(), np.nan)
    real = (rent / (by_psu if is_local else rng.permutation(by_psu))).round(2)
    data = pd.DataFrame({"rent": rent, "cents": 100 * rent, "income": rng.lognormal(9, 1, n), "real": real})
    finding = amount_ratios(case_of(fay_file.ratios, data, fay_file.truth, rng))
    assert finding.status == ("found" if is_local else "nothing found")
    assert not is_local or (finding.exposure > 0.85 and "real" in finding.columns)


def test_one_factor_for_all_the_adjusted_records_tells_nothing(fay_file, find, rng):
    n = len(fay_file.psu)
    second = fay_file.weight * np.where(rng.random(n) < 0.1, 2, 1)
    assert not Limits().are_broken_by(find({"wt2": second, "sex": rng.integers(2, size=n)}))
