import numpy as np
import pandas as pd

from sdcaudit.risk.respondents import find_respondents
from sdcaudit.risk.settings import RiskSettings


def test_copies_under_a_column_named_like_an_id_are_found_however_coarse_the_keys():
    once = pd.DataFrame({"id": np.arange(300), "sex": np.random.default_rng(0).integers(1, 3, 300)})
    stacked, settings = pd.concat([once, once], ignore_index=True), RiskSettings(keys=["sex"])
    assert np.array_equal(find_respondents(stacked, settings).number, stacked["id"])
    assert find_respondents(stacked.rename(columns={"id": "psu_id"}), settings).have_one_row
