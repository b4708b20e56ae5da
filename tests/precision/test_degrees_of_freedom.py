import numpy as np
import pytest

from sdcaudit.design import Design
from sdcaudit.estimation.domains import Domain
from sdcaudit.estimation.variance import stratum_variances
from sdcaudit.precision.variances import degrees_of_freedom as dof

WHOLE = [Domain("all", slice(None))]


def one_record_a_psu(sizes):
    stratum = np.repeat(np.arange(len(sizes)), sizes)
    design = Design.from_codes(weight=np.linspace(1, 3, len(sizes))[stratum], stratum=stratum)
    return design, dof.psu_variances(design, design.weight, WHOLE)


def form_df(replicates, truth, variances):
    return dof.effective_df(*dof.ReplicateForm.on_design(replicates, truth).moments(variances))


def test_combined_strata_have_rusts_df_by_codes_and_by_replicates(replicate):
    truth, variances = one_record_a_psu([2] * 9)
    masked = Design.from_codes(weight=truth.weight, stratum=truth.stratum % 4, psu=truth.psu % 2)
    a = np.bincount(truth.stratum, truth.weight) ** 2 / 2
    rust = a.sum() ** 2 / np.sum(np.bincount(np.arange(9) % 4, a) ** 2)
    assert dof.masked_design_df(masked, truth, variances) == pytest.approx(rust)
    for method in ("jkn", "jk2", "fay"):
        assert form_df(replicate(masked, method), truth, variances) == pytest.approx(rust)


@pytest.mark.parametrize("method", ["jkn", "brr", "bootstrap", "sdr", "delete-a-group"])
def test_the_df_is_2_over_the_simulated_relative_variance_of_the_variance(method, replicate):
    truth, variances = one_record_a_psu([2, 4, 3, 2, 6, 2])
    replicates = replicate(truth, method, replicates=None if method == "jkn" else 8)
    y = np.random.default_rng(1).normal(size=(truth.n_records, 40_000))
    simulated = replicates.variance(replicates.totals(y), truth.weight @ y)
    assert form_df(replicates, truth, variances) == pytest.approx(2 * simulated.mean() ** 2 / simulated.var(), rel=0.04)


def test_one_sdr_loop_has_two_thirds_of_its_replicates_as_df(replicate):
    replicates = replicate(Design.from_codes(weight=np.ones(80)), "sdr")
    assert dof.released_df(replicates, WHOLE) == pytest.approx(2 * 80 / 3)


def test_the_corrected_satterthwaite_df_is_near_the_truth_where_the_plug_in_is_a_third_of_it():
    truth, variances = one_record_a_psu([2] * 200)
    totals = np.random.default_rng(2).normal(size=(400, 500)) * truth.weight[:, None]
    parts, expected = stratum_variances(truth, totals), dof.taylor_df(truth, variances)[0]
    assert np.median(dof.satterthwaite_df(truth, parts)) == pytest.approx(expected, rel=0.1)
    assert np.median(parts.sum(axis=0) ** 2 / (parts**2).sum(axis=0)) < 0.4 * expected


def test_exact_replicates_give_a_statistic_the_df_of_the_design(replicate):
    truth, _ = one_record_a_psu([2, 5, 3, 2, 4])
    parts = stratum_variances(truth, np.random.default_rng(3).normal(size=(16, 20)))
    form = dof.ReplicateForm.on_design(replicate(truth), truth)
    assert form.statistic_df(truth, parts, 11) == pytest.approx(dof.satterthwaite_df(truth, parts))


def test_the_forms_that_save_memory_give_nearly_the_same_df(replicate, monkeypatch):
    truth, variances = one_record_a_psu([2] * 150)
    replicates = replicate(truth)
    monkeypatch.setattr(dof, "_STACK_VALUES", 150 * 152 * 20)
    monkeypatch.setattr(dof, "BLOCK_VALUES", 1)
    assert form_df(replicates, truth, variances) == pytest.approx(dof.taylor_df(truth, variances), rel=0.1)
