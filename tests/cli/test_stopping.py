"""The program when it is told to stop, and when its release does not pass."""

import json
import signal
import subprocess
import sys

import pytest
import tomli_w

STOPPED_ON_IMPORT = """
import builtins, os, signal
from sdcaudit.cli import run_program
load = builtins.__import__
def interrupted(name, *rest, **options):
    if name == "typer":
        try:
            os.kill(os.getpid(), signal.SIGINT)
        except KeyboardInterrupt:
            raise ImportError("as a compiled library reports it")
    return load(name, *rest, **options)
builtins.__import__ = interrupted
run_program()
"""
STOPPED_WHILE_WRITING = """
import os, signal, sys
from sdcaudit.cli import run_program
from sdcaudit.release.output import table
table.compare_written = lambda *arguments: os.kill(os.getpid(), signal.SIGTERM)
sys.argv[1:] = "protect survey.csv --weight w --keys age --k 1 --out out".split()
run_program()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("code", "stop"), [(STOPPED_ON_IMPORT, "SIGINT"), (STOPPED_WHILE_WRITING, "SIGTERM")], ids=lambda text: text[:7]
)
def test_a_stopped_run_prints_no_traceback_and_leaves_nothing(code, stop, tmp_path):
    (tmp_path / "survey.csv").write_text("w,age\n10,30\n20,60\n")
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr.splitlines()[-1]) == (128 + getattr(signal, stop), "Stopped.")
    assert "Traceback" not in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["survey.csv"]


@pytest.mark.parametrize(("version", "place"), [(1, "public"), (2, "confidential/rejected")])
def test_a_release_that_fails_is_marked_and_never_offered(version, place, small_survey, run_cli, tmp_path, monkeypatch):
    monkeypatch.setattr("sdcaudit.report.saving.render_report", lambda result: "Its charts take long.")
    small_survey[["stratum", "psu", "weight", "sex"]][:300].to_parquet(tmp_path / "survey.parquet")
    plan = {
        "format_version": version,
        "data": {"file": "survey.parquet"},
        "design": {"weight": "weight", "stratum": "stratum", "psu": "psu", "lonely_psu": "merge"},
        "masking": [{"method": "none"}],
        "attack": {"baseline": False},
    }
    (tmp_path / "plan.toml").write_text(tomli_w.dumps(plan))
    out = tmp_path / "out"
    shown = run_cli("audit", tmp_path / "plan.toml", "--out", out, "--seed", 9)
    assert (shown.status, "For release" in shown.out, "NOT for publication" in shown.out) == (3, False, True)
    assert {"release.parquet", "DO-NOT-PUBLISH.txt"} <= {path.name for path in (out / place).iterdir()}
    assert (out / "public").exists() == (version == 1)
    key = (out / "confidential/key.parquet").read_bytes()
    assert run_cli("audit", tmp_path / "plan.toml", "--out", out, "--seed", 10).status == 3
    assert (out / "confidential/earlier/1/key.parquet").read_bytes() == key
    assert json.loads((out / "confidential/earlier/1/result.json").read_text())["seed"] == 9
