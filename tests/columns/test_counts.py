"""The quick ways to code and count numbers agree with pandas."""

import numpy as np
import pandas as pd
import pytest

from sdcaudit.columns import count_values, level_codes
from sdcaudit.columns.meaning import read_meanings
from sdcaudit.files.labels import tagged_missing

RNG = np.random.default_rng(0)
COLUMNS = {
    "codes with gaps": RNG.choice([-9, 1, 2, 5], 300),
    "every byte": RNG.integers(-128, 128, 3000).astype(np.int8),
    "unsigned": RNG.integers(3, 9, 300).astype(np.uint8),
    "the widest integers": np.array([-(2**63), 2**63 - 1, 2**63 - 2, 0]),
    "both zeros and every missing value": np.r_[0.0, -0.0, np.nan, np.inf, 1.5, tagged_missing([97, 98]), -np.inf],
    "single precision": RNG.normal(size=300).round(1).astype(np.float32),
    "all missing": np.full(3, np.nan),
    "none": np.zeros(0),
}


@pytest.mark.parametrize("values", COLUMNS.values(), ids=COLUMNS)
def test_codes_and_counts_are_those_of_pandas(values):
    column = pd.Series(values)
    codes, levels = pd.factorize(values, sort=True)
    for found in (level_codes(column), read_meanings(column.to_frame("x"))["x"].levels):
        np.testing.assert_array_equal(found[0], codes)
        np.testing.assert_array_equal(found[1], levels, strict=True)
    assert count_values(column).to_dict() == column.value_counts().to_dict()


def test_a_large_column_is_counted_whole_though_judged_on_a_sample():
    meaning = read_meanings(pd.DataFrame({"x": np.arange(60_000) // 2}))["x"]
    assert meaning.n_values < 26_000
    assert len(meaning.whole_counts) == len(meaning.levels[1]) == 30_000
