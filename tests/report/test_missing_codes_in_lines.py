"""The analysts' lines give the audit's figures where the input marks its missing values in its own way."""

import json
import re
import runpy
import shutil
import subprocess
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from sdcaudit.audit.examination import Examination
from sdcaudit.audit.stage import Run
from sdcaudit.audit.stages.release import written_release
from sdcaudit.files.source import open_source
from sdcaudit.plan.plan import Plan
from sdcaudit.precision.estimate import estimate
from sdcaudit.report.analysts.files import analyst_files

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"psu": np.arange(120) // 10, "w": RNG.uniform(1, 9, 120), "bmi": RNG.normal(26, 4, 120).round(1)})
IS_MISSING = DATA.index % 10 == 3
KINDS = {"declared": "999", "tagged": ".a", "labelled": "999", "planned": "-9"}


def released(folder, kind, ending, series=None):
    """Write an input and its release. Return the README's code, variance.json, and the right mean and error."""
    code, source = KINDS[kind], folder / ("in.sav" if kind == "declared" else "in.dta")
    data = DATA.assign(
        bmi=DATA["bmi"].astype(object).mask(IS_MISSING, "a")
        if kind == "tagged"
        else DATA["bmi"].mask(IS_MISSING, float(code))
    )
    if kind == "declared":
        pyreadstat.write_sav(data, source, missing_ranges={"bmi": [{"lo": 990, "hi": 999}]})
    else:
        marks = {
            "tagged": {"missing_user_values": {"bmi": ["a"]}},
            "labelled": {"variable_value_labels": {"bmi": {999: "Refused"}}},
        }
        pyreadstat.write_dta(data, source, **marks.get(kind, {}))
    risk = {"risk": {"keys": "bmi", "missing_codes": ["-9"]}} if kind == "planned" else {}
    plan = Plan.from_dict({"design": {"weight": "w", "psu": "psu"}, "release": {"format": ending}} | risk)
    look, path = Examination.of(Run(plan), open_source(source), 1), folder / f"release.{ending}"
    files = analyst_files(written_release(look.run, look.study, look.release, path), plan, path, series=series)
    (folder / "variance.json").write_text(files["variance.json"], encoding="utf-8")
    code = {}
    for language, lines in re.findall(r"^```(\w+)\n(.*?\n)```$", files["README.md"], flags=re.DOTALL | re.MULTILINE):
        code[language] = code.get(language, "") + lines
    right = estimate(DATA.assign(bmi=DATA["bmi"].mask(IS_MISSING)), look.release.replicates, "bmi").table
    return code, json.loads(files["variance.json"]), right.loc[0, ["estimate", "se"]].tolist()


@pytest.mark.parametrize(
    ("kind", "ending"),
    [*((kind, "csv") for kind in KINDS), *product(["declared", "tagged"], ["parquet", "dta", "sav", "xpt"])],
)
def test_the_python_lines_leave_missing_codes_out(kind, ending, tmp_path, monkeypatch, capsys):
    code, spec, right = released(tmp_path, kind, ending)
    (tmp_path / "lines.py").write_text(code["python"], encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    runpy.run_path("lines.py")
    assert [float(word) for word in capsys.readouterr().out.split()] == pytest.approx(right, rel=1e-9)
    assert list(spec["missing_codes"].values()) == [[KINDS[kind]]]


def pooled_with_itself(folder, kind):
    member = SimpleNamespace(file=Path("release.csv"), weight="w", created="2020", n_records=120, checksum="0")
    found = released(folder, kind, "csv", SimpleNamespace(pools=True, releases=[member] * 2, numeric_variables=["bmi"]))
    shutil.copy(folder / "release.csv", folder / "earlier1.csv")
    return found


def test_the_lines_for_pooling_leave_them_out_of_earlier_files_too(tmp_path, monkeypatch):
    code, _, right = pooled_with_itself(tmp_path, "declared")
    (tmp_path / "lines.py").write_text(code["python"], encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path("lines.py")["pooled"] == pytest.approx(tuple(right), rel=1e-9)
    assert code["stata"].count("mvdecode bmi") == code["sas"].count("in (999)") == 3


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_the_r_lines_leave_them_out_and_stata_and_sas_are_told(tmp_path):
    script, expected = "both <- function(fit) c(coef(fit), SE(fit))\n", []
    for kind in ("declared", "tagged"):
        (folder := tmp_path / kind).mkdir()
        code, _, right = pooled_with_itself(folder, kind)
        script += (
            f'setwd("../{kind}")\n{code["r"]}\ncat(sprintf("FOUND %.15g\\n", sapply(list(result, pooled), both)))\n'
        )
        expected += 2 * right
        assert ("mvdecode bmi, mv(999)" in code["stata"] and "in (999)" in code["sas"]) == (kind == "declared")
    (folder / "lines.R").write_text(script, encoding="utf-8")
    run = subprocess.run(["Rscript", "lines.R"], cwd=folder, capture_output=True, text=True)
    if "there is no package" in run.stderr:
        pytest.skip("R lacks the package survey")
    assert [float(x) for x in re.findall(r"FOUND (\S+)", run.stdout)] == pytest.approx(expected, rel=1e-9), run.stderr
