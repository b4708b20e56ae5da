"""What format 1 released must keep working. The files beside this test were written by commit d1869a5."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import sdcaudit
from sdcaudit.cli.app import SUMMARIES, make_app

STORED = Path(__file__).with_name("format_1")


def stored(name):
    return json.loads((STORED / name).read_text(encoding="utf-8"))


def paths_in(content, prefix=""):
    """Return the path of every key in nested dicts and lists."""
    if isinstance(content, list):
        return {path for item in content for path in paths_in(item, prefix)}
    if not isinstance(content, dict):
        return set()
    inner = {path for key, item in content.items() for path in paths_in(item, f"{prefix}{key}.")}
    return inner | {prefix + key for key in content}


@pytest.fixture(scope="module")
def plain_seed():
    """Format 1 drew from the seed alone, which gave PSUs away. With its draws, all else must be as it was."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sdcaudit.audit.stages.release.keyed", lambda first, *rest: first)
        yield


@pytest.fixture(scope="module")
def repeated(tmp_path_factory, plain_seed):
    """The stored plan, run again into a copy of its own folder."""
    folder = shutil.copytree(STORED, tmp_path_factory.mktemp("stored") / "format_1") / "out"
    return sdcaudit.audit_release(folder / "confidential" / "plan.toml", out=folder), folder


def test_a_program_written_against_format_1_gives_the_same_figures(plain_seed):
    figures, expected = runpy.run_path(str(STORED / "program.py"))["figures"], stored("figures.json")
    # The swap's greedy search meets a tie on this file, which the processor's last digit decides, in any release.
    for name, slack in {"least_df": 0.1, "se_error": 0.04, "replicate_se": 0.03}.items():
        assert figures.pop(name) == pytest.approx(expected.pop(name), abs=slack)
    assert figures == pytest.approx(expected, rel=1e-6)


def test_every_released_flag_is_still_taken():
    commands = typer.main.get_command(make_app(list(SUMMARIES))).commands
    for name, flags in stored("flags.json").items():
        taken = {flag for each in commands[name].params for flag in (*each.opts, *each.secondary_opts)}
        assert set(flags.split()) - taken == set(), name


def test_the_stored_plan_makes_the_same_release_and_key(repeated):
    result, folder = repeated
    for name in ("public/release.parquet", "confidential/key.parquet"):
        pd.testing.assert_frame_equal(pd.read_parquet(folder / name), pd.read_parquet(STORED / "out" / name))
    variance = json.loads((folder / "public" / "variance.json").read_text(encoding="utf-8"))
    assert variance.items() >= stored("out/public/variance.json").items()
    assert result.frontier.chosen.label == stored("out/confidential/frontier.json")["chosen"]["label"]


def test_a_result_keeps_every_name_that_the_stored_one_has(repeated):
    assert paths_in(stored("out/confidential/result.json")) - paths_in(repeated[0].to_dict()) == set()


def test_the_settings_in_a_stored_result_are_a_plan():
    settings = stored("out/confidential/result.json")["settings"]
    assert sdcaudit.Plan.from_dict(settings).to_dict() == settings


def test_a_stored_release_is_read_with_its_variance_file():
    release, spec = STORED / "out" / "public" / "release.parquet", stored("out/public/variance.json")
    table = sdcaudit.measure_precision(release, weight="weight", statistics="total(income)").precision.table
    data = pd.read_parquet(release).dropna(subset="income")
    deviations = data["income"] @ data[spec["replicates"]] - data["income"] @ data["weight"]
    assert table["masked_se"].iloc[0] == pytest.approx(np.sqrt(spec["scale"] * (deviations**2).sum()))
