"""A series from the command line, and the lines that its README gives analysts."""

import json
import re
import runpy
import shutil
import subprocess

import numpy as np
import pytest

import sdcaudit
from tests.release.quick import release
from tests.series.releases import draw_year, plan_for


def test_init_drafts_the_next_plan_and_the_audit_judges_the_series(tmp_path, run_cli):
    sections = {"risk": {"keys": ["smoker", "group"]}, "attack": {"baseline": False}}
    release(plan_for(**sections), draw_year(1), tmp_path / "1")
    draw_year(2, first_person=5000).assign(height=170).to_parquet(tmp_path / "second.parquet")
    drafted = run_cli("init", tmp_path / "second.parquet", "--follows", tmp_path / "1", "--out", tmp_path / "2")
    assert "new, and will be released unless you name them under drop: height" in " ".join(drafted.out.split())
    plan = sdcaudit.load_plan(tmp_path / "2" / "plan.toml")
    assert plan.seed is None and [path.resolve() for path in plan.series.follows] == [tmp_path / "1"]

    audited = run_cli("audit", tmp_path / "2" / "plan.toml", "--out", tmp_path / "2", "--json")
    result = json.loads(audited.out)
    assert audited.status == 0 and {check["name"]: check["status"] for check in result["checks"]}["pooling"] == "pass"
    assert [each["n_records"] for each in result["series"]["releases"]] == [1200, 1200]
    assert "Allowance used" in (tmp_path / "2" / "confidential" / "report.html").read_text(encoding="utf-8")
    assert "fitted to no other" in (tmp_path / "1" / "public" / "README.md").read_text(encoding="utf-8")
    public = "".join(path.read_text(errors="ignore") for path in (tmp_path / "2" / "public").iterdir())
    assert str(tmp_path) not in public and "fitted to no other" not in public


@pytest.fixture(scope="module")
def downloaded(tmp_path_factory):
    """An analyst's folder with two years in two formats, and the audit's figures for the README's example."""
    folder = tmp_path_factory.mktemp("analyst")
    first, second = draw_year(1), draw_year(2, first_person=5000).rename(columns={"weight": "final"})
    release(plan_for(release={"format": "dta"}), first, folder / "1")
    design = {"weight": "final", "stratum": "stratum", "psu": "psu"}
    series = release(plan_for(folder / "1", design=design, release={"format": "csv"}), second, folder / "2").series
    public = folder / "2" / "public"
    shutil.copy(folder / "1" / "public" / "release.dta", public / "earlier1.dta")
    readme = (public / "README.md").read_text(encoding="utf-8")
    (name,) = re.findall(r"variable='(\w+)'", readme)
    expected = series.table.query(f"variable == '{name}' and domain == 'all'")[["value", "true_se"]]
    return public, readme, expected.to_numpy().ravel()


def script(readme, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", readme, re.DOTALL))


def test_the_lines_for_r_give_the_true_errors_of_a_pooled_mean_and_a_change(downloaded):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    public, readme, expected = downloaded
    ending = '\ncat("\\n", sprintf("%.12g", c(coef(pooled), SE(pooled), coef(change), SE(change))))'
    (public / "lines.R").write_text(script(readme, "r") + ending, encoding="utf-8")
    ran = subprocess.run(["Rscript", "lines.R"], cwd=public, capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stderr
    assert np.array(ran.stdout.splitlines()[-1].split(), dtype=float) == pytest.approx(expected, rel=0.015)


def test_the_lines_for_python_give_the_same(downloaded, monkeypatch):
    public, readme, expected = downloaded
    monkeypatch.chdir(public)
    (public / "lines.py").write_text(script(readme, "python"), encoding="utf-8")
    found = runpy.run_path("lines.py")
    assert [*found["pooled"], *found["change"]] == pytest.approx(expected, rel=0.015)


def test_the_risk_of_a_topic_file_counts_the_keys_that_an_earlier_one_showed(tmp_path):
    rng = np.random.default_rng(0)
    data = draw_year(1).assign(age=rng.integers(60, size=1200), job=rng.integers(60, size=1200))
    release(plan_for(risk={"keys": ["age", "smoker"]}), data.drop(columns="job"), tmp_path)
    topic = data.drop(columns="age")
    joined = sdcaudit.Workspace(plan_for(tmp_path, id="person", risk={"keys": ["job", "smoker"]}), topic).risk().risk
    assert joined.keys == ("job", "smoker", "age")
    assert (joined.records["fk"] == data.groupby(["job", "smoker", "age"])["job"].transform("size")).all()
