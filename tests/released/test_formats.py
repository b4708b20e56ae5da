"""What was released must keep working. format_1/ was written by commit d1869a5, and format_2/ by e21338d."""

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

FORMAT_1, FORMAT_2 = (Path(__file__).with_name(f"format_{number}") for number in (1, 2))
# The swap's greedy search meets a tie on the first file, which the processor's last digit decides, in any release.
# Blind replicates match a standard error to within a percent, since more digits give PSUs away.
SLACK = {"least_df": 0.1, "se_error": 0.04, "replicate_se": 0.03, "blind_se": 0.002}


def stored(path):
    return json.loads(path.read_text(encoding="utf-8"))


def paths_in(content, prefix=""):
    """Return the path of every key in nested dicts and lists."""
    if isinstance(content, list):
        return {path for item in content for path in paths_in(item, prefix)}
    if not isinstance(content, dict):
        return set()
    inner = {path for key, item in content.items() for path in paths_in(item, f"{prefix}{key}.")}
    return inner | {prefix + key for key in content}


@pytest.fixture(scope="module", autouse=True)
def plain_seed():
    """Both formats drew from the seed alone, which gave PSUs away. With those draws, all else must be as it was."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sdcaudit.audit.stages.release.keyed", lambda first, *rest: first)
        yield


@pytest.fixture(scope="module", params=[FORMAT_1, FORMAT_2], ids=lambda path: path.name)
def released(request):
    return request.param


@pytest.fixture(scope="module")
def repeated(released, tmp_path_factory):
    """The stored plan, run again into a copy of its own folder."""
    folder = shutil.copytree(released, tmp_path_factory.mktemp("stored") / released.name) / "out"
    return sdcaudit.audit_release(folder / "confidential" / "plan.toml", out=folder), folder


def test_a_program_written_against_a_release_gives_the_same_figures(released):
    figures, expected = runpy.run_path(str(released / "program.py"))["figures"], stored(released / "figures.json")
    for name, value in expected.items():
        assert figures[name] == pytest.approx(value, rel=1e-6, abs=SLACK.get(name, 0)), name


def test_every_released_flag_is_still_taken(released):
    commands = typer.main.get_command(make_app(list(SUMMARIES))).commands
    for name, flags in stored(released / "flags.json").items():
        taken = {flag for each in commands[name].params for flag in (*each.opts, *each.secondary_opts)}
        assert set(flags.split()) - taken == set(), name


def test_the_stored_plan_makes_the_same_release_and_key(released, repeated):
    result, folder = repeated
    # Blind replicates have been mended since, so their weights and their scale differ.
    mended = "repw|^scale$" if released == FORMAT_2 else "^$"
    for name in ("public/release.parquet", "confidential/key.parquet"):
        new, old = (pd.read_parquet(each / name) for each in (folder, released / "out"))
        assert list(new) == list(old)
        pd.testing.assert_frame_equal(*(each.loc[:, ~each.columns.str.contains(mended)] for each in (new, old)))
    new, old = (stored(each / "public" / "variance.json") for each in (folder, released / "out"))
    same = [key for key in old if not (released == FORMAT_2 and key in ("scale", "extra_weights", "linked", "steered"))]
    assert new.keys() >= old.keys() and {key: new[key] for key in same} == {key: old[key] for key in same}
    assert result.frontier.chosen.label == stored(released / "out/confidential/frontier.json")["chosen"]["label"]


def test_a_result_keeps_every_name_that_the_stored_one_has(released, repeated):
    lost = paths_in(stored(released / "out/confidential/result.json")) - paths_in(repeated[0].to_dict())
    # Blind replicates are drawn anew, and an intruder has figures of its own only in a draw where it applies.
    assert {path for path in lost if ".figures." not in path or released == FORMAT_1} == set()


def test_the_settings_in_a_stored_result_are_a_plan(released):
    settings = stored(released / "out/confidential/result.json")["settings"]
    assert sdcaudit.Plan.from_dict(settings).to_dict() == settings


def test_a_stored_release_is_read_with_its_variance_file(released):
    release, spec = released / "out/public/release.parquet", stored(released / "out/public/variance.json")
    found = sdcaudit.measure_precision(release, weight="weight", replicates="repw*", statistics="total(income)")
    data = pd.read_parquet(release).dropna(subset="income")
    deviations = data["income"] @ data[spec["replicates"]] - data["income"] @ data["weight"]
    assert found.precision.table["masked_se"].iloc[0] == pytest.approx(np.sqrt(spec["scale"] * (deviations**2).sum()))
