import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdcaudit.errors import DataError, UsageError
from sdcaudit.replication.design_settings import DesignSettings, build_design
from tests.estimation.taylor import linearized_variance


@pytest.fixture
def sample():
    """Return strata 7 and 22 with two PSUs and 14 with one; each PSU has two segments of two records."""
    return pd.DataFrame(
        {
            "h": np.repeat([7.0, 7, 14, 22, 22], 4),
            "p": np.repeat(["01", "02", "01", "01", "02"], 4),
            "s": np.tile([1, 1, 2, 2], 5),
            "w": 2.0,
            "y": np.arange(20.0) ** 2,
        }
    )


def build(data, **options):
    return build_design(data, DesignSettings(**{"weight": "w", "stratum": "h", "psu": "p"} | options))


def test_psu_codes_reused_across_strata_are_distinct_psus_with_their_own_spelling(sample):
    design, _ = build(sample, lonely_psu="certainty")
    assert design.n_psus == 5
    assert (design.psu_labels[design.psu] == sample["p"]).all()
    assert (design.stratum_labels[design.stratum] == sample["h"]).all()


def test_a_one_psu_stratum_is_an_error_that_names_it_and_the_rules(sample):
    with pytest.raises(DataError, match=r"(?s)1 stratum has only one PSU \(in column h: 14\).*merge.*certainty.*split"):
        build(sample)


@pytest.mark.parametrize(
    ("options", "sizes"),
    [
        ({"lonely_psu": "merge"}, [2, 3]),
        ({"lonely_psu": "certainty"}, [2, 1, 2]),
        ({"lonely_psu": "split"}, [2, 4, 2]),
        ({"lonely_psu": "split", "ssu": "s"}, [2, 2, 2]),
    ],
)
def test_each_rule_regroups_the_lonely_psu_and_notes_it_without_codes(sample, options, sizes):
    design, (note,) = build(sample, **options)
    assert design.psus_per_stratum.tolist() == sizes
    assert note.startswith("1 stratum") and "14" not in note


def test_a_lonely_psu_under_the_certainty_rule_adds_no_variance(sample):
    others = sample[sample["h"] != 14]
    with_it = linearized_variance(build(sample, lonely_psu="certainty")[0], sample["y"].to_numpy())
    assert with_it == pytest.approx(linearized_variance(build(others)[0], others["y"].to_numpy()))


@given(sizes=st.lists(st.integers(1, 3), min_size=2, max_size=8), as_text=st.booleans())
def test_merging_leaves_no_lonely_stratum_and_keeps_psu_labels_apart(sizes, as_text):
    psu = np.concatenate([np.arange(size) for size in sizes])
    data = pd.DataFrame(
        {"h": np.repeat(np.arange(len(sizes)), sizes), "p": psu.astype(str) if as_text else psu, "w": 1}
    )
    design, _ = build(data, lonely_psu="merge")
    assert design.psus_per_stratum.min() >= 2
    assert len(set(zip(design.stratum_labels[design.psu_stratum], design.psu_labels, strict=True))) == sum(sizes)


def test_a_certainty_psu_becomes_a_stratum_of_its_segments(sample):
    sample["sure"] = sample["h"] >= 14
    design, _ = build(sample, certainty="sure", ssu="s")
    assert design.psus_per_stratum.tolist() == [2, 2, 2, 2]
    assert (design.psu_labels[design.psu] == sample["p"]).all()


def test_a_population_count_leaves_out_the_certainty_psus():
    data = pd.DataFrame({"h": 1, "p": [1, 2, 3], "w": 1, "sure": ["no", "no", "yes"], "frame": 11})
    assert build(data, certainty="sure", fpc="frame")[0].fraction.tolist() == [0.2, 1]


def test_fractions_and_population_counts_give_the_same_correction(sample):
    sample = sample.assign(
        count=sample["h"].map({7: 8, 14: 1, 22: 4}), share=sample["h"].map({7: 0.25, 14: 1, 22: 0.5})
    )
    assert build(sample, fpc="count")[0].fraction.tolist() == build(sample, fpc="share")[0].fraction.tolist()


@pytest.mark.parametrize(
    ("option", "values", "message"),
    [
        ("fpc", np.linspace(0.1, 0.2, 20), "differs inside a stratum"),
        ("fpc", [None] + [0.1] * 19, "missing"),
        ("fpc", 1.5, "fewer PSUs than the sample holds, in stratum 7, 22"),
        ("certainty", [1] + [0] * 19, "differs inside a PSU"),
        ("certainty", [1] * 4 + [2] * 16, "must be a flag"),
    ],
)
def test_a_faulty_design_column_is_named(sample, option, values, message):
    with pytest.raises(DataError, match=message):
        build(sample.assign(extra=values), **{option: "extra"})


def test_without_psus_the_records_or_the_second_stage_units_serve(sample):
    assert build(sample, stratum=None, psu=None)[0].n_psus == 20
    assert build(sample, psu=None, ssu="s")[0].n_psus == 6


def test_the_weight_cannot_be_a_design_column(sample):
    with pytest.raises(UsageError, match="named as the weight"):
        build(sample, fpc="W")
