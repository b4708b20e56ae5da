"""What holds for every swap."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdcaudit.errors import DataError, UsageError
from sdcaudit.results import jsonable
from tests.estimation.taylor import linearized_variance

SWAPS = {
    "balanced": {"method": "balanced-swap"},
    "sequential": {"method": "sequential-swap"},
    "match": {"method": "match-swap"},
    "linkage": {"method": "match-swap", "matching": "fellegi-sunter"},
}
every_swap = pytest.mark.parametrize("swap", SWAPS.values(), ids=SWAPS)


def assert_quotas_and_caps_hold(design, masked, rate, spread):
    unit = np.arange(design.n_records) if design.ssu is None else design.ssu
    records = pd.DataFrame({"home": design.psu, "now": masked.psu, "weight": design.weight}).groupby(unit)
    assert records["now"].nunique().max() == 1
    units = records.first()[records["weight"].sum() > 0]
    flow = np.zeros((design.n_psus, design.n_psus), dtype=int)
    np.add.at(flow, (units["home"], units["now"]), 1)
    sizes = flow.sum(axis=1)
    quota = np.where(sizes > 0, round(100 * rate) * sizes // 100 + 1, 0)
    np.fill_diagonal(flow, 0)
    assert (flow.sum(axis=1) >= quota).all()
    assert (flow.sum(axis=0) == flow.sum(axis=1)).all()
    assert (flow <= np.maximum(1, round(100 * spread) * quota // 100)).all()


def suggestions(error):
    found = re.findall(r"rate ([\d.]*\d) with spread ([\d.]*\d)", error.remedy)
    return [(float(rate), float(spread)) for rate, spread in found]


@every_swap
@settings(max_examples=20)
@given(
    strata=st.lists(st.integers(2, 4), min_size=2, max_size=5),
    rate=st.integers(5, 95),
    spread=st.integers(5, 100),
    households=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_quotas_and_caps_hold_or_the_suggested_settings_meet_them(
    make_sample, mask, swap, strata, rate, spread, households, seed
):
    sizes = np.random.default_rng(seed).integers(8, 25, sum(strata))
    data, design = make_sample(strata, sizes, seed=seed, households=households, zero_share=0.1)
    before, weight = data.copy(), design.weight.copy()
    choices = [(rate / 100, spread / 100)]
    try:
        mask(data, design, **swap, rate=rate / 100, spread=spread / 100, seed=seed)
    except UsageError as error:
        choices = suggestions(error)
    assert choices
    for rate, spread in choices:
        result = mask(data, design, **swap, rate=rate, spread=spread, seed=seed + 1)
        assert_quotas_and_caps_hold(design, result.design, rate, spread)
        assert (result.moved == (result.design.psu != design.psu)).all()
        assert data.equals(before)
        assert (result.design.weight == weight).all()


@every_swap
def test_a_seed_repeats_the_swap_and_another_does_not(make_sample, mask, swap):
    data, design = make_sample([2] * 6, 30)
    first, again, other = (mask(data, design, **swap, variables="kind", seed=seed).design.psu for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


@every_swap
def test_labels_are_the_inputs_own_and_stay_out_of_the_account(make_sample, mask, swap):
    data, design = make_sample([2] * 6)
    result = mask(data, design, **swap)
    key = result.to_frame()
    assert (key["masked_stratum"] == design.stratum + 101)[~key["moved"]].all()
    assert set(key["masked_psu"]) == {1, 2}
    assert set(jsonable(result)) == {"method", "summary", "steered", "steered_domains", "details", "notes"}


@every_swap
def test_tiny_and_huge_psus_are_swapped(make_sample, mask, swap):
    data, design = make_sample([2] * 10 + [5], [1, 2, 1, 3, 200] + [30] * 20)
    result = mask(data, design, **swap)
    assert_quotas_and_caps_hold(design, result.design, 0.3, result.details["spread"])


@every_swap
def test_a_default_spread_widens_where_it_must_but_a_given_one_is_refused(make_sample, mask, swap):
    data, design = make_sample([2, 2], 100)
    result = mask(data, design, **swap)
    assert "too few or too uneven for spread 0.2, so it is 0.36" in str(result)  # 31 movers from 3 PSUs: 11 of 31.
    assert_quotas_and_caps_hold(design, result.design, 0.3, 0.36)
    with pytest.raises(UsageError, match=r"rate 0\.3 with spread 0\.36"):
        mask(data, design, **swap, spread=0.35)


@every_swap
def test_units_stay_within_cells_and_a_column_that_gives_movers_away_is_named(make_sample, mask, swap):
    data, design = make_sample([2] * 10)
    region = data.groupby(design.psu)["region"].first().to_numpy()
    result = mask(data, design, **swap, within="region")
    assert (region[result.design.psu] == data["region"]).all()
    assert "shows that it moved" not in str(result)
    assert "share their value of region" in str(mask(data, design, **swap, variables="x"))
    assert "shows that it moved" not in str(mask(data, design, **swap, variables="x", withheld=["region"]))


@every_swap
def test_certainty_strata_and_records_without_weight_stay(make_sample, mask, swap):
    data, design = make_sample([2] * 6 + [1, 2], fraction=[0.1] * 6 + [1, 1], zero_share=0.1)
    result = mask(data, design, **swap)
    certain = design.stratum >= 6
    assert not result.moved[certain | (design.weight == 0)].any()
    assert linearized_variance(result.design, data["x"].to_numpy() * certain) == 0


@every_swap
def test_steered_lists_what_was_looked_at(make_sample, mask, swap):
    data, design = make_sample([2] * 6)
    data = data.assign(weight=design.weight, psu=design.psu, constant=1, id=range(len(data)))
    assert mask(data, design, **swap, withheld=["PSU"]).steered == ("x", "y", "kind", "region")
    assert mask(data, design, **swap, variables="Y", categorical="region").steered == ("y", "region")


@every_swap
def test_columns_that_are_not_steered_have_no_say(make_sample, mask, swap):
    data, design = make_sample([2] * 6)
    first, second = (mask(frame, design, **swap, variables="x").design.psu for frame in (data, data[["x"]]))
    assert (first == second).all()


@every_swap
@pytest.mark.parametrize("variables", [None, "empty,constant"])
def test_a_file_with_nothing_to_steer_is_still_swapped(make_sample, mask, swap, variables):
    data, design = make_sample([2] * 6)
    data = pd.DataFrame({"empty": np.nan, "constant": 0.1}, index=data.index)
    assert_quotas_and_caps_hold(design, mask(data, design, **swap, variables=variables).design, 0.3, 0.2)


@every_swap
def test_designs_that_no_swap_can_mask_are_refused(make_sample, mask, swap):
    with pytest.raises(DataError, match="method combine"):
        mask(*make_sample([5, 5], 1), **swap)
    with pytest.raises(DataError, match="No rate and spread"):
        mask(*make_sample([2], [2, 900]), **swap)
    data, design = make_sample([2] * 3)
    with pytest.raises(UsageError, match=r"1 PSU with no other to swap with \(101/1\)"):
        mask(data.assign(area=design.psu == 0), design, **swap, within="area")
