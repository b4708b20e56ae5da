import stat
import sys

import pytest

from sdcaudit import DataError, UsageError, load_plan
from sdcaudit.app.folder import OutsideFolderError, StartingFolder
from sdcaudit.app.history import History
from sdcaudit.app.project import Project

PLAN = '# Mine.\nformat_version = 2\n[data]\nfile = "survey.csv"\n[design]\nweight = "w"\n[risk]\nkeys = ["age"]\n'


@pytest.fixture
def reopen(tmp_path):
    (tmp_path / "survey.csv").write_text("w,age\n1,2\n")
    (tmp_path / "plan.toml").write_text(PLAN)
    return lambda: Project(History(tmp_path / "plan.toml", "Opened"), StartingFolder(tmp_path))


def test_opening_a_plan_writes_nothing(reopen, tmp_path):
    reopen()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["plan.toml", "survey.csv"]
    assert (tmp_path / "plan.toml").read_text() == PLAN


def test_undo_and_redo_reach_every_version_after_a_restart_and_keep_one_seed(reopen):
    project = reopen()
    for k in range(2, 30):
        project.edit({"protection.k": k}, f"k = {k}")
    project.history.go_to(10)
    history, seed = reopen().history, load_plan(project.path).seed
    assert (history.position, len(history.versions)) == (10, 29)
    for position, k in ((28, 29), (0, None), (1, 2)):
        history.go_to(position)
        plan = load_plan(project.path)
        assert (plan.protection and plan.protection.k, plan.seed) == (k, seed)
    assert seed is not None


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no file modes")
def test_files_that_gain_the_seed_are_for_their_owner_alone(reopen):
    project = reopen()
    project.edit({"title": "A"}, "Title")
    paths = [project.path, project.history.folder, *project.history.folder.iterdir()]
    assert [stat.S_IMODE(path.stat().st_mode) & 0o077 for path in paths] == [0, 0, 0]


def test_an_edit_by_hand_becomes_a_version_and_a_broken_one_is_not_overwritten(reopen):
    project = reopen()
    project.edit({"title": "A"}, "Title")
    project.path.write_text(project.path.read_text().replace('"A"', '"B"'))
    assert project.history.follow_file()
    assert [project.draft_at(n).content.get("title") for n in range(3)] == [None, "A", "B"]
    project.path.write_text("title = ")
    with pytest.raises(UsageError, match="not valid TOML"):
        project.history.follow_file()


def test_a_damaged_history_does_not_keep_the_plan_shut(reopen):
    project = reopen()
    project.edit({"title": "A"}, "Title")
    (project.history.folder / "history.json").write_text('{"versions": [')
    assert reopen().value("title") == "A"


def test_a_change_that_cannot_be_saved_is_not_made(reopen):
    project = reopen()
    project.history.folder.write_text("in the way")
    with pytest.raises(DataError, match="cannot be saved"):
        project.edit({"title": "A"}, "Title")
    assert project.value("title") is None
    assert project.path.read_text() == PLAN


def test_a_wrong_value_is_refused_even_while_the_weight_is_missing(reopen):
    project = reopen()
    project.edit({"design.weight": None}, "No weight")
    with pytest.raises(UsageError, match=r"policy\.max_exposure cannot be 7"):
        project.edit({"policy.max_exposure": 7}, "Too high")
    project.edit({"policy.max_exposure": 0.3}, "Lower")
    assert project.value("policy") == {"max_exposure": 0.3}


def test_removing_the_last_rule_does_not_turn_suppression_on(reopen):
    project = reopen()
    project.edit({"protection.top_code": {"age": 80}, "protection.strict": True}, "Top code")
    project.edit({"protection.top_code": None}, "Restored")
    assert project.draft.plan.protection is None


def test_the_first_rule_does_not_turn_suppression_off(reopen):
    project = reopen()
    project.edit({"protection": {}}, "Suppress")
    project.edit({"protection.top_code": {"age": 80}}, "Top code")
    assert project.draft.plan.protection.target_k == 3


def test_a_plan_keeps_the_outside_file_that_it_names_but_gains_none(reopen, tmp_path):
    (tmp_path / "plan.toml").write_text(PLAN.replace("survey.csv", "../outside.csv"))
    project = reopen()
    project.edit({"title": "A"}, "Title")
    for values in ({"data.file": "../other.csv"}, {"attack.earlier_releases": [str(tmp_path.parent / "other.csv")]}):
        with pytest.raises(OutsideFolderError):
            project.edit(values, "Outside")


def test_a_result_is_out_of_date_after_any_change_to_figures_or_file_but_not_to_words(reopen, tmp_path):
    project = reopen()
    project.history.save()
    project.keep(f"audit-{project.draft.fingerprint()}", {"verdict": "pass"})
    project.edit({"title": "A"}, "Title")
    assert reopen().audit == {"verdict": "pass"}
    project.edit({"policy.max_exposure": 0.1}, "Stricter")
    assert project.audit is None
    project.history.go_to(0)
    assert project.audit == {"verdict": "pass"}
    (tmp_path / "survey.csv").write_text("w,age\n1,20\n")
    assert project.audit is None


def test_a_pass_under_other_code_does_not_count(reopen, monkeypatch):
    project = reopen()
    project.history.save()
    project.keep(f"audit-{project.draft.fingerprint()}", {"verdict": "pass"})
    monkeypatch.setattr("sdcaudit.app.project._program", lambda: "newer")
    assert reopen().audit is None
