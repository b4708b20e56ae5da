"""The commands on files as people save them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy.linalg import hadamard

from sdcaudit.files.source import open_source
from tests.files.stored import read_stored

DESIGN = ("--weight", "weight", "--stratum", "stratum", "--psu", "psu")
MASK = (*DESIGN, "--method", "combine", "--groups", 3, "--replication", "fay", "--variables", "age")
REPLICATES = [f"repw{number}" for number in range(1, 9)]


@pytest.fixture
def survey(tmp_path, monkeypatch):
    """Six strata of two PSUs with Fay replicates, saved as clean.csv in the working folder."""
    monkeypatch.chdir(tmp_path)
    rng, row = np.random.default_rng(4), np.arange(96)
    frame = pd.DataFrame(
        {
            "id": rng.permutation(96) + 1000,
            "stratum": [f"{n:02}" for n in row // 16 + 1],
            "psu": row // 8 % 2 + 1,
            "region": rng.choice(["NA", "Île", "Zürich"], 96),
            "age": pd.array([None, *rng.integers(20, 30, 95)], dtype="Int64"),
            "weight": rng.uniform(500, 3000, 96).round(2),
        }
    )
    signs = hadamard(8)[row // 16 + 1] * (3 - 2 * frame[["psu"]].to_numpy())
    frame[REPLICATES] = (frame[["weight"]].to_numpy() * (1 + signs / 2)).round(3)
    frame.to_csv("clean.csv", index=False)
    return frame


def save_from_german_excel(frame, name):
    table = frame.rename(columns=str.upper).to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n")
    Path(name).write_bytes(f"Erhebung 2024\r\n\r\n{table};;;\r\n".encode("cp1252"))


SAVERS = {
    "excel.csv": save_from_german_excel,
    "unicode.txt": lambda frame, name: frame.to_csv(name, index=False, sep="\t", encoding="utf-16"),
    "book.xlsx": lambda frame, name: frame.to_excel(name, index=False, startrow=2),
    "spss.sav": pyreadstat.write_sav,
}
COMMANDS = {
    "attack": (("--weight", "weight", "--truth", "stratum,psu"), "confidential/recovered.parquet"),
    "mask": (MASK, "public/release.parquet"),
    "risk": (("--weight", "weight", "--keys", "region,age"), "confidential/risk.parquet"),
}


@pytest.mark.parametrize(
    ("command", "names"), [("attack", ["excel.csv"]), ("mask", ["excel.csv", "spss.sav"]), ("risk", list(SAVERS))]
)
def test_a_file_as_people_save_it_gives_the_result_of_a_clean_one_and_its_notes(command, names, survey, run_cli):
    options, output = COMMANDS[command]

    def result(name):
        shown = run_cli(command, name, *options, "--seed", 1, "--out", "out")
        assert shown.status == 0
        assert ("Windows-1252" in shown.out) == (name == "excel.csv")
        return pd.read_parquet(f"out/{output}").rename(columns=str.lower)

    clean = result("clean.csv")
    for name in names:
        SAVERS[name](survey, name)
        pd.testing.assert_frame_equal(result(name), clean, check_exact=True, obj=name)


def test_the_option_that_an_error_names_settles_the_file(survey, run_cli):
    survey.assign(region="Москва").to_csv("russian.csv", index=False, encoding="cp1251")
    arguments = ("risk", "russian.csv", "--weight", "weight", "--keys", "region,age")
    refused = run_cli(*arguments)
    assert (refused.status, "--encoding" in refused.err) == (1, True)
    assert run_cli(*arguments, "--encoding", "cp1251").status == 0


def test_replicates_in_a_second_file_are_joined_by_id(survey, run_cli):
    survey.drop(columns=REPLICATES).to_csv("people.csv", index=False)
    survey[["id", *REPLICATES]].sort_values("id").to_stata("weights.dta", write_index=False)
    shown = run_cli("attack", "people.csv", "--weight", "weight", "--replicate-file", "weights.dta", "--id", "id")
    assert shown.status == 0
    found = pd.read_parquet("sdcaudit-out/confidential/recovered.parquet")["psu"]
    assert found.nunique() == len(survey[["stratum", "psu"]].assign(found=found).drop_duplicates()) == 12


@pytest.mark.parametrize("format", ["parquet", "dta", "sav"])
def test_a_release_keeps_labels_and_missing_codes_but_nothing_of_the_design(format, survey, run_cli, tmp_path):
    pyreadstat.write_sav(
        survey.fillna({"age": 99}).assign(postcode="01234"),
        "survey.sav",
        file_label="Secret study",
        note="Secret note",
        column_labels={"age": "Age in years", "psu": "Secret county"},
        variable_value_labels={"age": {99: "Refused"}, "psu": {1: "Secretville"}},
        missing_ranges={"age": [99]},
    )
    assert run_cli("mask", "survey.sav", *MASK, "--format", format, "--out", "out").status == 0
    path = tmp_path / f"out/public/release.{format}"
    release = open_source(path)
    data = read_stored(release).take(pd.read_parquet("out/confidential/key.parquet")["release_row"])
    assert b"Secret" not in path.read_bytes()
    assert data["age"].tolist() == survey["age"].fillna(99).tolist()
    assert data["weight"].tolist() == survey["weight"].tolist()
    assert set(data["postcode"]) == {"01234"}
    assert set(json.loads((tmp_path / "out/public/variance.json").read_text())["replicates"]) < set(data)
    assert (release.labels["age"].label, release.labels["age"].values) == ("Age in years", {99: "Refused"})


def test_attacking_a_release_in_its_own_folder_leaves_it_with_its_key_and_seed(survey, run_cli, tmp_path):
    run_cli("mask", "clean.csv", *MASK, "--seed", 77, "--out", "out")
    kept = [tmp_path / "out/public/release.parquet", tmp_path / "out/confidential/key.parquet"]
    before = [path.read_bytes() for path in kept]
    assert run_cli("attack", kept[0], "--weight", "weight", "--out", "out").status == 0
    assert run_cli("mask", kept[0], "--weight", "weight", "--method", "none", "--out", "out").status == 1
    assert [path.read_bytes() for path in kept] == before
    assert json.loads((tmp_path / "out/confidential/release-result.json").read_text())["seed"] == 77
