from dataclasses import replace

import numpy as np
import pytest

from sdcaudit.design import Design
from sdcaudit.errors import UsageError
from sdcaudit.masking.job import Job, run_job
from sdcaudit.masking.privacy import measuring
from sdcaudit.masking.step import MaskingStep, check_order
from sdcaudit.masking.tables import ReleasedTable
from sdcaudit.masking.weight_noise import blur_weight
from sdcaudit.replication.methods import Replication
from sdcaudit.replication.weighting.reweight import Weighting, fit_weighting
from tests.masking.surveys import mean_score, practices, se_ratios


@pytest.fixture(scope="module")
def survey():
    return practices(60, 100, 12)


def job_of(data, design, epsilon, *, step=None, **more):
    step = MaskingStep(method="blind", epsilon=epsilon, **step or {})
    return Job(design, data, step, np.random.default_rng(0), **more)


def test_given_the_mechanisms_answer_any_other_assignment_to_psus_gives_the_same_release(survey, monkeypatch):
    data, design = survey
    household = np.arange(len(data)) // 2
    answers, measure = [], measuring.measure_variances

    def first_answer(*given, **more):
        answers.append(measure(*given, **more))
        return answers[0]

    monkeypatch.setattr(measuring, "measure_variances", first_answer)
    lopsided = np.r_[np.arange(60), np.random.default_rng(1).integers(7, size=len(data) - 60)]
    releases = []
    for psu in (design.psu, lopsided):
        # The weighting's cells follow the PSUs, as those for nonresponse often do.
        weighting = (data.assign(cell=psu % 3), Weighting(poststratify="cell"))
        tables = [ReleasedTable(data, design.weight, None, ["cell"], design.weight * (1 + psu % 2), weighting)]
        own = Design.from_codes(weight=tables[0].before, stratum=psu // 10, psu=psu)
        job = job_of(data, own, 4, step={"domains": "v1"}, tables=tables, household=household)
        releases.append(run_job(replace(job, tables=blur_weight(job, 0.2).apply(tables))))
    first, second = releases
    assert (answers[0].variance != answers[1].variance).any()
    assert (first.replicates.weight == second.replicates.weight).all()
    assert (first.replicates.factors == second.replicates.factors).all()
    assert (first.replicates.df, first.details, str(first)) == (second.replicates.df, second.details, str(second))


def test_a_larger_budget_buys_more_figures_closer_errors_and_more_degrees_of_freedom(survey):
    data, design = survey
    scores = np.column_stack(
        [mean_score(data[name].to_numpy(float), True, design.weight) for name in data.columns[:12]]
    )
    small, large = (run_job(job_of(data, design, epsilon)) for epsilon in (0.2, 20))
    errors = [np.sqrt(np.mean((se_ratios(each.replicates, design, scores) - 1) ** 2)) for each in (small, large)]
    assert errors[1] < 0.05 < errors[0]
    assert small.steered == large.steered[: len(small.steered)] != large.steered
    assert "The privacy budget is too small" in small.notes[0]
    assert small.replicates.df < large.replicates.df <= 54
    assert "ε = 20 and δ = 0.00001" in large.details["privacy_statement"][0]


def test_every_private_replicate_meets_the_control_totals(survey):
    data, design = survey
    weighting = Weighting(rake="region,v1")
    weight = fit_weighting(design.weight, data, weighting).weight
    tables = [ReleasedTable(data, weight, None, (), design.weight, (data, weighting))]
    replicates = run_job(job_of(data, design, 4, tables=tables)).replicates
    assert replicates.expand().T @ data["v1"] == pytest.approx(weight @ data["v1"], rel=1e-7)


def test_a_file_without_variables_can_be_private_too(survey):
    data, design = survey
    assert run_job(job_of(data[[]], design, 4)).details["privacy_measured"] == 1


def test_what_would_let_the_design_in_by_another_way_is_refused(survey):
    with pytest.raises(UsageError, match="after another masking"):
        check_order([MaskingStep(method="balanced-swap"), MaskingStep(method="blind", epsilon=1)])
    with pytest.raises(UsageError, match="replication sdr"):
        run_job(job_of(*survey, 1, replication=Replication(method="sdr")))
