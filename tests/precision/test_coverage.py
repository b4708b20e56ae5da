from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sdcaudit
from sdcaudit.design import Design
from sdcaudit.estimation.statistics import parse_statistics
from sdcaudit.precision.coverage import resample, study_coverage
from sdcaudit.replication.methods import Replication, make_replicates


@pytest.fixture
def survey():
    rng = np.random.default_rng(0)
    psu = np.repeat(np.arange(60), 15)
    data = pd.DataFrame(rng.normal(0, 0.6, (60, 6))[psu] + rng.normal(size=(900, 6))).add_prefix("v")
    return data, Design.from_codes(weight=rng.uniform(5, 15, 900), stratum=psu // 6, psu=psu)


def test_a_sample_keeps_the_strata_draws_whole_households_and_leaves_certain_strata_alone(survey):
    design = replace(survey[1], fraction=np.r_[1.0, np.full(9, 0.3)])
    household = np.arange(900) // 3
    sample = resample(design, household, np.random.default_rng(1))
    assert (sample.design.stratum == design.stratum[sample.rows]).all()
    assert (sample.design.psus_per_stratum == 6).all() and len(set(design.psu[sample.rows])) < 50
    assert pd.Series(design.psu[sample.rows]).groupby(sample.design.psu).nunique().max() == 1
    assert (np.diff(sample.rows.reshape(-1, 3)) == 1).all() and (np.bincount(sample.household) == 3).all()
    assert (sample.rows[:90] == np.arange(90)).all() and list(sample.design.fraction) == [1] + [0] * 9


def test_halved_standard_errors_cover_as_the_t_distribution_says(survey):
    data, design = survey
    rng = np.random.default_rng(2)

    def halved(sample):
        replicates = make_replicates(sample.design, Replication(method="jkn"), rng)
        return replace(replicates, scale=replicates.scale / 4)

    kinds = {("Means", False): parse_statistics(data, variables=list(data))}
    (row,) = study_coverage(data, design, kinds, halved, 80, rng).table.itertuples()
    assert row.true_design == pytest.approx(0.95, abs=0.03)
    assert row.release == pytest.approx(0.68, abs=0.06)
    assert row.no_design < 0.75


def test_mask_reports_the_coverage_of_each_kind_of_statistic(survey, tmp_path):
    data, design = survey
    data = data.assign(w=design.weight, h=design.stratum, p=design.psu)
    result = sdcaudit.mask_design(
        data, weight="w", stratum="h", psu="p", method="blind", coverage=3, seed=1, out=tmp_path
    )
    table = result.coverage.table.set_index("kind")
    assert list(table.index) == ["Means", "Subgroup means", "Quantiles", "Regression slopes"]
    assert table.loc["Means", "release"] == table.loc["Means", "true_design"]
    assert "Do the intervals hold?" in (tmp_path / "confidential" / "report.html").read_text(encoding="utf-8")
