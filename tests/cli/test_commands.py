import hashlib
import json
import subprocess
import sys

import pandas as pd
import pytest
import tomli_w

import sdcaudit
from sdcaudit.cli.app import SUMMARIES

DESIGN = ("--weight", "weight", "--stratum", "stratum", "--psu", "psu")


@pytest.fixture
def survey(tmp_path, small_survey, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small_survey.to_csv("survey.csv", index=False)
    return tmp_path / "survey.csv"


def test_help_starts_without_the_numeric_libraries():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "sdcaudit", "--help"], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip().split(".")[0] for line in run.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "scipy", "sklearn", "pyarrow", "matplotlib"}
    assert all(name in run.stdout for name in SUMMARIES)


def test_a_terminal_that_lacks_a_character_still_gets_the_help_and_the_answer(monkeypatch, small_survey, tmp_path):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    small_survey.rename(columns={"sex": "płeć"}).to_parquet(tmp_path / "survey.parquet")
    risk = ["risk", "survey.parquet", "--weight", "weight", "--keys", "płeć,age"]
    for arguments, words in ((["mask", "--help"], b"--noise"), (risk, b"p?e?, age")):
        run = subprocess.run([sys.executable, "-m", "sdcaudit", *arguments], cwd=tmp_path, capture_output=True)
        assert run.returncode == 0, run.stderr
        assert words in run.stdout


@pytest.mark.parametrize("wanted", ["", "1"])
def test_a_fault_of_the_program_shows_its_traceback_only_on_request(monkeypatch, wanted):
    monkeypatch.setenv("SDCAUDIT_TRACEBACK", wanted)
    broken = "from sdcaudit import cli; cli._load = lambda arguments: 1 / 0; cli.run_program()"
    run = subprocess.run([sys.executable, "-c", broken], capture_output=True, text=True)
    assert run.returncode == 1
    assert "ZeroDivisionError" in run.stderr
    assert ("Traceback" in run.stderr) == bool(wanted)


@pytest.mark.parametrize("command", SUMMARIES)
def test_every_command_explains_itself(run_cli, command):
    shown = run_cli(command, "--help")
    assert shown.status == 0
    assert ("--no-browser" if command == "app" else "The folder") in shown.out
    assert "<bool>" not in shown.out


def test_mask_then_attack_answers_first_and_writes_the_contracts_files(run_cli, survey, tmp_path):
    assert run_cli("mask", survey, *DESIGN, "--method", "none", "--replication", "jkn", "--out", "made").status == 0
    assert {path.name for path in (tmp_path / "made/public").iterdir()} == {
        "release.parquet",
        "variance.json",
        "README.md",
        "codebook.xml",
        "codebook.html",
    }
    attacked = run_cli("attack", "made/public/release.parquet", "--weight", "WEIGHT", "--out", "seen")
    assert "24 exact clusters in 12 strata" in attacked.out.splitlines()[0]
    recovered = pd.read_parquet("seen/confidential/recovered.parquet")
    rows = pd.read_parquet("made/confidential/key.parquet")["release_row"]
    pairs = pd.DataFrame({"found": recovered["psu"].iloc[rows].array, "true": pd.read_csv(survey)["psu"]})
    assert len(pairs.drop_duplicates()) == 24


def test_json_prints_the_stored_result_and_nothing_else(run_cli, survey, tmp_path):
    shown = run_cli(
        "risk", survey, "--weight", "weight", "--keys", "sex,age", "--keys", "region", "--json", "--seed", 9
    )
    content = json.loads(shown.out)
    assert content == json.loads((tmp_path / "sdcaudit-out/confidential/result.json").read_text())
    assert (content["format_version"], content["seed"]) == (1, 9)
    assert content["input_sha256"] == hashlib.sha256(survey.read_bytes()).hexdigest()
    assert content["settings"]["risk"]["keys"] == ["sex", "age", "region"]
    assert 0 < content["risk"]["population_uniques"] < content["risk"]["expected_matches"]
    counts = pd.read_csv(survey).groupby(["sex", "age", "region"])["weight"].transform("size")
    assert pd.read_parquet("sdcaudit-out/confidential/risk.parquet")["fk"].tolist() == counts.tolist()


def test_protect_writes_a_file_that_meets_k(run_cli, survey):
    options = ("--keys", "sex,age,region", "--recode", "age=0,30,45,60,80", "--k", 5, "--missing", "category")
    assert run_cli("protect", survey, *DESIGN, *options).status == 0
    release = pd.read_parquet("sdcaudit-out/public/release.parquet")
    assert release.groupby(["sex", "age", "region"], dropna=False).size().min() >= 5
    assert "psu" not in release


def test_init_writes_a_plan_that_audit_runs(run_cli, survey, tmp_path):
    assert run_cli("init", survey, "--out", "work").status == 0
    audited = run_cli("audit", "work/plan.toml", "--json")
    passed = json.loads(audited.out)["verdict"] == "pass"
    assert audited.status == (0 if passed else 3)
    assert (tmp_path / "sdcaudit-out" / ("public" if passed else "confidential/rejected") / "release.csv").exists()


def test_init_never_advises_tune_for_a_file_that_has_replicate_weights(run_cli, survey, small_survey, tmp_path):
    half = [0.5 + (small_survey["psu"] // (number + 1)) % 2 for number in range(8)]
    weights = {f"repw{number}": small_survey["weight"] * each for number, each in enumerate(half, start=1)}
    small_survey[["weight", "sex"]].assign(**weights).to_csv(survey, index=False)
    assert 'run: sdcaudit audit "my work' in run_cli("init", survey, "--out", "my work").out
    assert "sdcaudit tune" not in (tmp_path / "my work" / "plan.toml").read_text()


@pytest.mark.parametrize(("method", "status"), [({"method": "none"}, 3), ({"rate": 0.7}, 0)])
def test_audit_exits_with_3_unless_the_policy_is_met(run_cli, survey, tmp_path, small_plan, method, status):
    (tmp_path / "plan.toml").write_text(tomli_w.dumps(small_plan | {"data": {"file": "survey.csv"}, "masking": method}))
    assert run_cli("audit", "plan.toml", "--seed", 4).status == status


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (("attack", "absent.csv", "--weight", "w"), 1, "absent.csv"),
        (("attack", "survey.csv", "--weight", "wieght"), 1, "nearest names are weight"),
        (("attack", "survey.csv", "--weight", "weight"), 1, "No columns look like replicate weights"),
        (("attack", "survey.csv", "--weight", "weight", "--truth", "a,b,c"), 2, "Option --truth"),
        (("mask", "survey.csv", "--weight", "sex"), 1, "data rows 1, 2, 3"),
        (("mask", "survey.csv", *DESIGN, "--rate", "lots"), 2, "Option --rate cannot be 'lots'"),
        (("mask", "survey.csv", *DESIGN, "--replication", "fey"), 2, "Option --replication cannot be 'fey'"),
        (("mask", "survey.csv", *DESIGN, "--seed", "-1"), 2, "Option --seed"),
        (("mask", "survey.csv", *DESIGN, "--drop", "weight"), 2, "cannot be dropped"),
        (("mask", "survey.csv", *DESIGN, "--out", "survey.csv"), 1, "Choose another --out"),
        (("risk", "survey.csv", "--weight", "weight"), 2, "Missing option"),
        (("audit", "survey.csv"), 2, "not valid TOML"),
    ],
)
def test_bad_input_gets_a_message_and_leaves_nothing_behind(run_cli, survey, tmp_path, arguments, status, words):
    refused = run_cli(*arguments)
    assert (refused.status, refused.out) == (status, "")
    assert words in refused.err
    assert list(tmp_path.iterdir()) == [survey]


def test_an_unknown_keyword_gets_the_nearest_option(small_survey):
    with pytest.raises(sdcaudit.UsageError, match="nearest is spread"):
        sdcaudit.mask_design(small_survey, weight="weight", spred=0.2)


@pytest.mark.parametrize(
    ("name", "weight", "replicates", "truth", "units"),
    [
        ("nhanes1999_demo", "WTINT2YR", "WTIREP*", "SDJ1REPN", 52),
        ("nhanes1999_demo", "WTMEC2YR", "WTMREP01-WTMREP52", "SDJ1REPN", 52),
        ("nhanes2_fay", "finalwgt", "fay_*", "strata,psu", 62),
    ],
)
def test_real_weights_give_every_psu_away(run_cli, real_path, tmp_path, name, weight, replicates, truth, units):
    options = ("--weight", weight, "--replicates", replicates, "--truth", truth, "--no-baseline", "--out", tmp_path)
    assert run_cli("attack", real_path(f"{name}.parquet"), *options).status == 0
    both = pd.read_parquet(real_path(f"{name}.parquet"), columns=truth.split(","))
    both["found"] = pd.read_parquet(tmp_path / "confidential" / "recovered.parquet")["psu"]
    assert both["found"].nunique() == len(both.dropna().drop_duplicates()) == units
