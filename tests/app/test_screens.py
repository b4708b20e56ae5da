"""The screens and their forms, without a browser."""

import signal
import sys
import threading
import tomllib

import pytest

from sdcaudit.app.page import SCREENS
from sdcaudit.app.worker.__main__ import answer
from sdcaudit.app.worker.tasks import Tasks


def content(workbench):
    return tomllib.loads(workbench.plan_text)


def test_every_screen_opens_on_a_plan_that_is_wrong_and_says_what_is(workbench):
    for text in (
        "",
        'format_version = 2\ndata = 5\nrisk = "age"\nlinked = [1]\nmasking = "blind"\nprotection = []',
        'format_version = 2\n[data]\nfile = 3\n[design]\nweight = ["w"]\n[policy]\nwaive = 1\n[tune]\nmethods = {}',
        'format_version = 2\n[data]\nfile = "gone.dta"\n[design]\nweight = "w"\nwieght = "w"',
    ):
        workbench.open_plan(text)
        for path in (*SCREENS, *(f"settings?section={name}" for name in tomllib.loads(text))):
            assert ("plan-problem" in workbench.page(f"/{path}")) == (path != "open")
    assert "Remove design.wieght" in workbench.page("/verdict")
    workbench.do("remove", key="design.wieght")
    page = workbench.page("/columns")
    assert "plan-problem" not in page
    assert "gone.dta" in page.partition('id="header-setback"')[2]


def test_a_wide_file_is_searched_and_given_roles_many_at_once(workbench, survey):
    wide = survey[:40].join(survey[["age"] * 150].set_axis([f"item{n}" for n in range(150)], axis=1))
    wide.drop(columns="weight").assign(zz=wide["weight"]).to_parquet(workbench.root / "wide.parquet")
    workbench.do("open", path="wide.parquet")
    page = workbench.page("/")
    assert "1 to 40 of 158 columns" in page
    assert "Name the full weight" in page
    workbench.do("give", role="design.weight", column="zz")
    page = workbench.page("/columns?search=ITEM14")
    assert "1 to 11 of 11 columns" in page
    assert "Name the full weight" not in page
    workbench.do("give", role="release.drop", matching="item14")
    workbench.do("take", role="release.drop", column=["ITEM14", "item140"])
    assert content(workbench)["release"]["drop"][-9:] == [f"item14{n}" for n in range(1, 10)]
    assert "Only one column" in workbench.do("give", role="design.psu", column=["sex", "age"]).text


def test_rules_written_as_short_text_are_shown_and_extended(workbench):
    workbench.open_plan()
    workbench.do("set", key="protection.recode", value="REGION=1+2:upper")
    assert "upper" in workbench.page("/people?column=region")
    workbench.do("merge", column="region", level=["2", "3"], name="most")
    for limit in (40, 60, 40):
        workbench.do("limit", column="age", limit=limit, first=0)
    assert content(workbench)["protection"] == {"recode": {"region": {"most": ["1", "2", "3"]}, "age": [0, 60]}}
    for column in ("age", "region"):
        workbench.do("restore", column=column)
    assert "protection" not in content(workbench)


def test_intervals_may_be_typed_as_cut_points_or_as_ranges(workbench):
    workbench.open_plan()
    for typed, limits in (("30, 45", [18, 30, 45]), ("18-29, 30 to 64; 65+", [18, 30, 65]), ("-5, 0.5", [-5, 0.5])):
        workbench.do("rule", column="age", rule="recode", value=typed, first=18.0)
        assert content(workbench)["protection"]["recode"] == {"age": limits}
    assert [workbench.do("rule", column="age", rule="recode", value=bad).status for bad in ("5, 3", "old")] == [
        422,
        422,
    ]


def test_a_rule_that_does_not_fit_the_data_is_explained_beside_the_column(workbench):
    workbench.open_plan()
    workbench.do("rule", column="age", rule="recode", value="50, 60")
    editor = workbench.page("/people?column=age").partition('id="recoding"')[2]
    assert "below the first limit" in editor
    assert 'value="50, 60"' in editor


def test_the_values_of_single_records_are_shown_only_on_request(workbench):
    workbench.open_plan()
    assert ["Total weight" in workbench.page(path) for path in ("/people", "/people?rare=yes")] == [False, True]


def test_another_masking_method_takes_away_the_options_that_it_lacks(workbench):
    workbench.open_plan()
    workbench.do("method", value="balanced-swap")
    workbench.do("set", key="masking.1.rate", value="0.6")
    workbench.do("set", key="masking.1.within", value="sex")
    workbench.do("set", key="masking.1.method", value="combine")
    assert content(workbench)["masking"] == [{"method": "combine", "within": ["sex"]}]


def test_a_linked_table_an_extra_weight_and_an_earlier_release_reach_the_audit(workbench, survey):
    survey.assign(second=survey["weight"] * 2).to_stata(workbench.root / "survey.dta", write_index=False)
    survey[["person"]].assign(trips=survey["age"] % 3).to_csv(workbench.root / "trips.csv", index=False)
    survey[["sex", "age", "region", "weight"]].to_csv(workbench.root / "before.csv", index=False)
    workbench.open_plan()
    workbench.do("add", section="linked", file="trips.csv", id="person")
    workbench.do("give", role="release.extra_weights", column="second")
    workbench.do("set", key="attack.earlier_releases", value="before.csv")
    plan = workbench.session.project.draft.plan
    assert (plan.linked[0].name, plan.release.extra_weights) == ("trips", ("second",))
    assert [path.name for path in plan.attack.earlier_releases] == ["before.csv"]
    workbench.do("audit")
    assert "trips.parquet" in workbench.page("/release")


def test_a_published_file_gets_its_report_although_it_fails(workbench, survey):
    half = survey.groupby("stratum")["psu"].transform("min") == survey["psu"]
    stratum = survey["stratum"] - survey["stratum"].min()
    weights = {f"repw{n + 1}": survey["weight"] * (1 + (stratum == n) * (2 * half - 1)) for n in range(4)}
    survey.assign(**weights).to_stata(workbench.root / "survey.dta", write_index=False)
    workbench.open_plan()
    workbench.do("set", key="protection.k", value="3")
    workbench.do("purpose", purpose="existing")
    workbench.do("audit")
    assert "100% exposure" in workbench.page("/areas")
    workbench.do("write", out="out")
    assert "The report is written" in workbench.page("/release")
    assert "does not meet the policy" in workbench.request("/report?written").text
    assert not list(workbench.root.glob("out/public/*"))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot pause a process")
def test_a_worker_that_dies_gives_a_message_loses_no_edit_and_is_replaced(workbench):
    workbench.open_plan()
    workbench.page("/people")
    workbench.do("set", key="title", value="Kept")
    process = workbench.session.quick.process
    process.send_signal(signal.SIGSTOP)  # So that it dies with the job in hand.
    assert "will be shown here" in workbench.request("/people?column=sex").text
    process.kill()
    assert "ended suddenly" in workbench.page("/people?column=sex")
    workbench.do("retry")
    assert "Merge ticked values" in workbench.page("/people?column=sex")
    assert content(workbench)["title"] == "Kept"


@pytest.mark.parametrize(("fault", "words"), [(MemoryError, "not enough memory"), (KeyError, "a fault of its own")])
def test_a_task_that_breaks_gives_a_message(monkeypatch, fault, words):
    def broken(self):
        raise fault

    monkeypatch.setattr(Tasks, "audit", broken)
    assert words in answer(Tasks(), {"task": "audit", "arguments": {}}, threading.Event(), print)["cause"]
