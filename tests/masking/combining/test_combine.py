import numpy as np
import pandas as pd
import pytest

from sdcaudit.design import Design
from sdcaudit.errors import DataError
from sdcaudit.masking.combining import combine as combining
from sdcaudit.masking.job import Job
from sdcaudit.masking.step import MaskingStep
from tests.estimation.taylor import linearized_variance


@pytest.mark.parametrize("most_pairs", [20_000, 4])
def test_the_combined_variance_of_a_total_averages_to_the_true_one(make_sample, monkeypatch, most_pairs):
    monkeypatch.setattr(combining, "MOST_PAIRS", most_pairs)
    data, design = make_sample([2, 3, 5, 4, 7, 2, 3, 8], 3)
    scores = design.weight * (10 + data["x"].to_numpy())  # Far from 0, so that uneven halves would show.
    step = MaskingStep(method="combine", groups=4, polish=False)
    masked = [combining.combine(Job(design, data, step, np.random.default_rng(seed))).design for seed in range(300)]
    ratios = np.array([linearized_variance(each, scores) for each in masked]) / linearized_variance(design, scores)
    assert abs(ratios.mean() - 1) < 3 * ratios.std() / np.sqrt(len(ratios)) < 0.12


def test_a_group_for_each_stratum_keeps_the_variance_exactly(make_sample, mask):
    data, design = make_sample([2, 3, 2, 1, 2], fraction=[0.1, 0.5, 0, 1, 0.9])
    scores = design.weight * data["x"].to_numpy()
    result = mask(data, design, "combine", groups=4)
    assert linearized_variance(result.design, scores) == pytest.approx(linearized_variance(design, scores))
    assert "4 groups stay unmasked" in str(result)


def test_certainty_strata_still_add_no_variance(make_sample, mask):
    data, design = make_sample([2, 2, 3, 1, 2, 2], fraction=[0.2, 0.2, 1, 1, 0.2, 0.2])
    masked = mask(data, design, "combine", groups=2).design
    assert sorted(masked.fraction) == pytest.approx([0.2, 0.2, 1])
    assert linearized_variance(masked, data["x"].to_numpy() * (design.fraction[design.stratum] == 1)) == 0


def test_unequal_fractions_are_averaged_by_variance(mask):
    weight, stratum = np.array([1.0, 1, 3, 3]), np.array([0, 0, 1, 1])
    design = Design.from_codes(weight=weight, stratum=stratum, fraction=np.array([0.5, 0.5, 0.1, 0.1]))
    result = mask(pd.DataFrame(index=range(4)), design, "combine", groups=1)
    assert result.design.fraction == pytest.approx([(1 * 0.5 + 9 * 0.1) / 10])
    assert "different sampling fractions" in str(result)


def test_psus_stay_whole_under_new_labels_that_a_seed_repeats(make_sample, mask):
    data, design = make_sample([2] * 12)
    first, again, other = (mask(data, design, "combine", seed=seed).to_frame() for seed in (1, 1, 2))
    assert first.groupby(design.psu).nunique().to_numpy().max() == 1
    assert set(first["masked_stratum"]) == {1, 2, 3, 4, 5, 6}
    assert set(first["masked_psu"]) == {1, 2}
    assert first.equals(again)
    assert not first["masked_stratum"].equals(other["masked_stratum"])


def test_domain_df_is_computed_from_the_domains_weight_totals(make_sample, mask):
    data, design = make_sample([2] * 12)
    result = mask(data, design, "combine", groups=4, domains="kind")
    inside = pd.DataFrame({"weight": design.weight, "stratum": design.stratum, "group": result.design.stratum})
    a = inside[data["kind"] == "b"].groupby(["group", "stratum"])["weight"].sum() ** 2
    expected = a.sum() ** 2 / (a.groupby("group").sum() ** 2).sum()
    assert result.details["domains"].set_index("domain").loc["kind = b", "df"] == pytest.approx(expected)


def test_within_keeps_each_pseudo_stratum_in_one_region(make_sample, mask):
    data, design = make_sample([2, 2, 3, 3] * 4)
    masked = mask(data, design, "combine", groups=6, within="region").design
    assert data.groupby(masked.stratum)["region"].nunique().tolist() == [1] * 6
    assert "16 of 16 strata span several cells of kind" in str(mask(data, design, "combine", within="kind"))


def test_a_sample_without_strata_or_clusters_is_combined_into_even_halves(mask, monkeypatch):
    monkeypatch.setattr(combining, "MOST_PAIRS", 200)
    masked = mask(pd.DataFrame(index=range(5000)), Design.from_codes(weight=np.ones(5000)), "combine").design
    assert masked.n_strata == 79
    assert linearized_variance(masked, np.ones(5000)) == 0


def test_a_lonely_psu_is_refused(make_sample, mask):
    with pytest.raises(DataError, match="--lonely-psu"):
        mask(*make_sample([2, 1, 2]), "combine")
