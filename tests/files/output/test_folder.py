import errno
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from sdcaudit.errors import DataError
from sdcaudit.files.output.folder import OutputFolder

RELEASE = ["public/release.parquet", "confidential/key.parquet", "confidential/result.json"]
ATTACK = ["confidential/recovered.parquet", "confidential/result.json"]


def run(out, names, text, inputs=(), error=None):
    with OutputFolder(out, inputs=inputs) as folder:
        for name in names:
            half, file = name.split("/")
            getattr(folder, half)(file).write_text(text)
        if error:
            raise error
    return folder


def contents(out):
    files = (path for path in out.rglob("*") if path.is_file() and path.name != ".sdcaudit-files.json")
    return {path.relative_to(out).as_posix(): path.read_text() for path in files}


@pytest.fixture
def out(tmp_path):
    """A folder that holds a first release."""
    run(tmp_path / "out", RELEASE, "first")
    return tmp_path / "out"


FIRST = dict.fromkeys(RELEASE, "first")


def earlier(number, text, names=("release.parquet", "key.parquet", "result.json")):
    return {f"confidential/earlier/{number}/{name}": text for name in names}


def reject(out, text):
    with OutputFolder(out) as folder:
        folder.public("release.parquet").write_text(text)
        folder.reject()
        folder.key("key.parquet").write_text(text)
        folder.confidential("result.json").write_text(text)


def test_a_new_release_clears_all_that_came_before_it_but_keeps_the_earlier_release_with_its_key(out):
    run(out, ["confidential/recovered.parquet"], "attack")
    run(out, RELEASE, "second")
    names = ["public/release.csv", "confidential/key.parquet"]
    folder = run(out, names, "third")
    assert contents(out) == dict.fromkeys(names, "third") | earlier(1, "first") | earlier(2, "second")
    assert folder.written == tuple(out / name for name in names)
    assert "confidential/earlier/2/" in folder.notes[0]


def test_the_very_same_release_is_not_kept_twice(out):
    run(out, RELEASE, "first")
    assert contents(out) == FIRST


def test_a_rejected_release_leaves_the_one_in_public_with_its_key_and_seed(out):
    reject(out, "bad")
    rejected = [
        "confidential/rejected/release.parquet",
        "confidential/rejected/key.parquet",
        "confidential/result.json",
    ]
    assert contents(out) == FIRST | dict.fromkeys(rejected, "bad") | {"confidential/release-result.json": "first"}


def test_rejected_releases_make_no_public_folder_and_their_keys_and_seeds_outlive_them(tmp_path):
    reject(tmp_path, "bad")
    assert not (tmp_path / "public").exists()
    assert set(contents(tmp_path)) == {"confidential/rejected/release.parquet", *RELEASE[1:]}
    reject(tmp_path, "worse")
    run(tmp_path, RELEASE, "first")
    kept = ("key.parquet", "result.json")
    assert contents(tmp_path) == FIRST | earlier(1, "bad", kept) | earlier(2, "worse", kept)
    assert not (tmp_path / "confidential/rejected").exists()


def test_no_public_file_is_made_below_a_folder_that_windows_would_give_an_access_list(tmp_path, monkeypatch):
    mkdir, restricted = os.mkdir, []

    def spying(path, mode=0o777):
        restricted.extend([Path(path)] if mode == 0o700 else [])
        mkdir(path, mode)

    monkeypatch.setattr(os, "mkdir", spying)
    with OutputFolder(tmp_path) as folder:
        key, release = folder.confidential("key.parquet"), folder.public("release.csv")
    assert set(key.parents) & set(restricted)
    assert not set(release.parents) & set(restricted)


def test_attacking_a_release_in_its_own_folder_keeps_its_key_and_its_seed(out):
    run(out, ATTACK, "one", inputs=[out / RELEASE[0]])
    run(out, ATTACK, "two", inputs=[out / RELEASE[0]])
    assert contents(out) == FIRST | dict.fromkeys(ATTACK, "two") | {"confidential/release-result.json": "first"}


def test_files_that_sdcaudit_did_not_write_or_that_were_edited_are_never_deleted(out):
    for name in ("public/codebook.txt", "public/README.md", "confidential/notes.txt", "confidential/result.json"):
        (out / name).write_text("mine")
    folder = run(out, [*RELEASE, "public/README.md"], "second")
    assert {name for name, text in contents(out).items() if text == "mine"} == {
        "public/codebook.txt",
        "confidential/notes.txt",
        "confidential/kept-README.md",
        "confidential/kept-result.json",
    }
    assert "also holds codebook.txt" in folder.notes[-1]


@pytest.mark.parametrize("name", ["public/release.parquet", "public/release.csv"])
def test_a_release_made_from_the_release_in_the_same_folder_is_refused(name, out):
    with pytest.raises(DataError, match="is an input"):
        run(out, [name], "second", inputs=[out / "confidential/../public/release.parquet"])
    assert contents(out) == FIRST


@pytest.mark.parametrize(("plan", "extra"), [("first", {}), ("second", {"confidential/new-plan.toml": "second"})])
def test_a_plan_that_is_rerun_in_its_own_folder_stays_with_its_data(plan, extra, tmp_path):
    inputs = ["confidential/plan.toml", "confidential/survey.parquet"]
    run(tmp_path, RELEASE + inputs, "first")
    with OutputFolder(tmp_path, inputs=[tmp_path / name for name in inputs]) as folder:
        folder.public("release.parquet").write_text("second")
        folder.confidential("plan.toml", keep_input=True).write_text(plan)
    now = {"public/release.parquet": "second"} | dict.fromkeys(inputs, "first") | extra
    assert contents(tmp_path) == now | earlier(1, "first")


def test_an_interrupt_or_a_full_disk_leaves_the_earlier_release(out):
    with pytest.raises(KeyboardInterrupt):
        run(out, RELEASE, "second", error=KeyboardInterrupt())
    with pytest.raises(DataError, match="no room left"):
        run(out, RELEASE, "second", error=OSError(errno.ENOSPC, "No space left on device"))
    assert contents(out) == FIRST


def test_a_failed_first_run_leaves_no_folder(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / "new" / "out", RELEASE, "first", error=KeyboardInterrupt())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("fatal", range(8))
def test_a_move_that_fails_is_undone_and_a_release_never_stands_beside_another_key(fatal, out, monkeypatch):
    rename, calls = Path.rename, []

    def failing(path, target):
        now = contents(out)
        assert now.get(RELEASE[0]) in (None, now.get(RELEASE[1]))
        calls.append(path)
        if len(calls) == fatal + 1:
            raise PermissionError(errno.EACCES, "The file is open in another program")
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", failing)
    with pytest.raises(DataError, match="open in another program"):
        run(out, RELEASE, "second")
    assert contents(out) == FIRST


KILLED_WHILE_MOVING = """
import os, sys
from pathlib import Path
from sdcaudit.files.output.folder import OutputFolder
rename = Path.rename
Path.rename = lambda path, target: os._exit(9) if target == Path("public/release.parquet") else rename(path, target)
with OutputFolder(".") as folder:
    folder.public("release.parquet").write_text("second")
    folder.confidential("key.parquet").write_text("second")
"""


def test_the_next_run_restores_what_a_killed_run_had_moved(out):
    assert subprocess.run([sys.executable, "-c", KILLED_WHILE_MOVING], cwd=out).returncode == 9
    assert not (out / RELEASE[0]).exists()
    run(out, [], "")
    assert contents(out) == FIRST


def test_two_runs_cannot_write_to_one_folder_at_once(out):
    with OutputFolder(out), pytest.raises(DataError, match="Another run"):
        run(out, RELEASE, "second")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
def test_confidential_files_are_the_owners_alone_from_the_start(tmp_path):
    def mode(path):
        return stat.S_IMODE(path.stat().st_mode)

    umask = os.umask(0o022)
    try:
        with OutputFolder(tmp_path) as folder:
            folder.public("release.csv").write_text("x")
            key = folder.confidential("key.parquet")
            key.write_text("x")
            assert (mode(key), mode(tmp_path / key.relative_to(tmp_path).parts[0])) == (0o600, 0o700)
    finally:
        os.umask(umask)
    assert mode(tmp_path / "confidential") == 0o700
    assert {mode(path) for path in (tmp_path / "confidential").iterdir()} == {0o600}
    assert mode(tmp_path / "public/release.csv") == 0o644


@pytest.mark.parametrize("file", ["out", "out/public"])
def test_an_unusable_folder_fails_before_the_work(file, tmp_path):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("mine")
    with pytest.raises(DataError, match="another --out"):
        OutputFolder(tmp_path / "out").__enter__()


@pytest.mark.parametrize("manifest", ["{", "[1]", '{"../mine.txt": ["4:x", true]}'])
def test_a_damaged_manifest_costs_no_file(manifest, out):
    (out.parent / "mine.txt").write_text("mine")
    (out / "confidential/.sdcaudit-files.json").write_text(manifest)
    run(out, RELEASE, "second")
    assert (out.parent / "mine.txt").exists()
    assert contents(out)["confidential/kept-key.parquet"] == "first"
