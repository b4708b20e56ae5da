import pandas as pd
import pytest

import sdcaudit


@pytest.fixture
def plan(small_plan):
    small_plan["tune"] = {"methods": ["balanced-swap"], "rates": [0.2, 0.7], "seeds": 1}
    return small_plan


def tune(plan, data, **options):
    return sdcaudit.tune_masking(sdcaudit.Plan.from_dict(plan), data=data, seed=5, **{"jobs": 1} | options)


def test_the_cheapest_passing_option_is_written_as_a_plan_that_audit_repeats(tmp_path, plan, small_survey):
    small_survey.to_parquet(tmp_path / "survey.parquet")
    plan["tune"] |= {"rates": [0.2, 0.7, 0.85], "seeds": 2}
    tuned = tune(plan, tmp_path / "survey.parquet", out=tmp_path / "tuned")
    table = tuned.to_frame()
    assert table["verdict"].tolist() == ["fail", "fail", "pass", "pass"]
    assert table["chosen"].idxmax() == table.query("verdict == 'pass'")["se_error"].idxmin()
    assert not (tmp_path / "tuned" / "public").exists()

    audited = sdcaudit.audit_release(tmp_path / "tuned" / "confidential" / "plan.toml", out=tmp_path / "final")
    assert [check.value for check in audited.checks] == pytest.approx([check.value for check in tuned.checks])
    assert (audited.verdict, audited.frontier) == ("pass", tuned.frontier)


def test_when_nothing_passes_the_nearest_option_and_its_binding_check_are_named(plan, small_survey):
    plan["policy"]["max_exposure"], plan["tune"]["remedies"] = 0.05, []
    result = tune(plan, small_survey)
    assert (result.verdict, result.frontier.chosen.binding) == ("fail", "exposure")
    assert "nearest is balanced-swap, rate 0.7" in result.headline


def test_an_impossible_option_is_reported_and_the_sweep_goes_on(plan, small_survey):
    plan["tune"] |= {"methods": ["combine"], "groups": [3, 500]}
    frontier = tune(plan, small_survey).frontier
    assert list(frontier.refused) == ["combine, groups 500"]
    assert "combine, groups 3" in [option.label for option in frontier.options]


def test_processes_and_a_dask_cluster_give_the_serial_frontier(plan, small_survey):
    distributed = pytest.importorskip("distributed")
    serial = tune(plan, small_survey).to_frame()
    pd.testing.assert_frame_equal(tune(plan, small_survey, jobs=2).to_frame(), serial)
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        with pytest.raises(sdcaudit.DataError, match="has 1 worker thread, and a sweep needs two"):
            tune(plan, small_survey, dask=cluster.scheduler_address)
        cluster.scale(2)
        cluster.wait_for_workers(2)
        pd.testing.assert_frame_equal(tune(plan, small_survey, dask=cluster.scheduler_address).to_frame(), serial)
        assert cluster.scheduler.n_tasks == len(serial) - 1  # The first trial prepares what the others share.
