from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sdcaudit.attack.context import AttackContext, WeightedTable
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
