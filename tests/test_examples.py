import runpy
import shutil
from pathlib import Path

import pytest

import sdcaudit

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    copy = shutil.copytree(
        EXAMPLES, tmp_path_factory.mktemp("copy") / "examples", ignore=shutil.ignore_patterns("data")
    )
    runpy.run_path(copy / "make_data.py")
    return copy


@pytest.mark.parametrize(
    ("name", "verdict"),
    [
        ("existing_release", "fail"),
        ("few_psus", "pass"),
        ("many_strata", "pass"),
        ("households", "pass"),
        ("two_years", "pass"),
    ],
)
def test_each_script_reaches_its_verdict(examples, tmp_path, monkeypatch, name, verdict):
    monkeypatch.setattr("sdcaudit.audit.examination.Examination.unmasked", lambda self: None)  # It bears on no verdict.
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(examples / f"{name}.py"))["result"].verdict == verdict
    assert (tmp_path / "sdcaudit-out" / name / "confidential" / "report.html").exists()


@pytest.mark.parametrize("name", ["few_psus_nhanes", "many_strata_nhis"])
def test_the_plans_hide_the_psus_of_real_files(real_path, name):
    plan = sdcaudit.load_plan(EXAMPLES / f"{name}.toml")
    result = sdcaudit.audit_release(plan, data=real_path(plan.data.file.name), seed=1)
    assert (result.unmasked.checks[0].status, result.checks[0].status) == ("fail", "pass")
