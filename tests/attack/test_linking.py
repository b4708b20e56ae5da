import numpy as np
import pandas as pd

from sdcaudit.attack.linking import link_records


def test_records_link_although_ids_are_renumbered_and_columns_recoded_renamed_or_retyped(small_survey, rng):
    now = small_survey[["person", "weight", "sex", "age", "income", "bmi"]]
    order = rng.permutation(len(now))
    earlier = now.iloc[order].rename(columns={"income": "INC"}).astype({"sex": str, "bmi": str})
    earlier = earlier.assign(person=rng.permutation(len(now)), age=earlier["age"] // 10, weight=earlier["weight"] * 1.1)
    partner, sure, used = link_records(now, earlier, rng)
    assert (order[partner] == np.arange(len(now))).all() and sure == 1 and {*used} == {"sex", "INC", "bmi"}


def test_half_of_a_panel_links_to_its_earlier_wave(small_survey, rng):
    data = small_survey[["sex", "age", "income", "bmi"]]
    partner, sure, _ = link_records(data[:700], data[350:], rng)
    assert (partner[350:] == np.arange(350)).all() and abs(sure - 0.5) < 0.01


def test_files_with_nothing_in_common_do_not_link(rng):
    partner, sure, _ = link_records(pd.DataFrame({"a": range(50)}), pd.DataFrame({"b": range(99, 120)}), rng)
    assert (partner == -1).all() and sure == 0
