import hashlib
import json
import shutil
from pathlib import Path

import pytest

STORED = Path(__file__).parents[1] / "released" / "format_2" / "out"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED, tmp_path / "out")


def swap_and_cover_up(folder):
    (folder / "public" / "README.md").write_bytes(b"other")
    result = json.loads((folder / "confidential" / "result.json").read_text(encoding="utf-8"))
    result["outputs"]["README.md"] = hashlib.sha256(b"other").hexdigest()
    (folder / "confidential" / "result.json").write_text(json.dumps(result))


def add_a_hidden_file(folder):
    (folder / "public" / "old").mkdir()
    (folder / "public" / "old" / ".key").write_text("1")


def test_an_untouched_folder_is_verified(folder, run_cli):
    ran = run_cli("verify", folder)
    assert (ran.status, "unchanged. The release passed" in ran.out) == (0, True)
    assert json.loads(run_cli("verify", folder, "--json").out)["matches"] is True


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda folder: (folder / "public" / "variance.json").write_text("{}"), "variance.json has been changed"),
        (lambda folder: (folder / "public" / "release.parquet").unlink(), "release.parquet is missing"),
        (add_a_hidden_file, "old/.key is not in the report"),
        (swap_and_cover_up, "disagree about README.md"),
        (lambda folder: (folder / "confidential" / "result.json").write_text("[]"), "is damaged"),
        (lambda folder: shutil.rmtree(folder), "cannot be read"),
    ],
)
def test_any_change_is_named_and_exits_with_1(folder, run_cli, change, said):
    change(folder)
    ran = run_cli("verify", folder)
    assert (ran.status, said in ran.out + ran.err) == (1, True)
