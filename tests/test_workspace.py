"""A workspace redoes what a change reaches, and nothing else; and what it remembers never shows in a result."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sdcaudit
from sdcaudit import Cancelled, Plan, SdcauditError, Workspace
from sdcaudit.attack import run as attack_run
from sdcaudit.audit.policy import TITLES
from sdcaudit.audit.stage import Run, stage
from sdcaudit.masking.step import OPTIONS
from sdcaudit.plan.plan import SECTIONS
from sdcaudit.settings import choices_of, types_of

DESIGN = {"weight": "w", "stratum": "stratum", "psu": "psu"}
BASE = {
    "format_version": 2,
    "seed": 2**41,
    "design": DESIGN,
    "attack": {"baseline": False},
    "risk": {"keys": ["sex", "job"], "psu_population": 5000},
    "tune": {"seeds": 2},
}
# Values that the type of a key does not suggest.
VALUES = {
    "weight": "w2",
    "extra_weights": ["w2"],
    "household": "home",
    "ssu": "home",
    "renumber": ["home"],
    "variables": ["income"],
    "statistics": ["total(income)"],
    "missing_codes": ["3"],
    "population_size": 1e6,
    "psu_population": 900,
    "psu_probability": "chance",
    "fpc": "chance",
    "replicates": 16,
    "recode": {"job": [0, 2]},
    "top_code": {"income": 60},
    "bottom_code": {"income": 40},
    "round": {"income": 5},
    "microaggregate": ["income"],
    "coverage": 2,
}


@pytest.fixture(scope="module")
def survey():
    rng, psu = np.random.default_rng(3), np.arange(160) // 20
    weights = {
        "w": rng.uniform(20, 60, 160),
        "w2": rng.uniform(20, 60, 160),
        "chance": 0.1,
        "home": np.arange(160) // 2,
    }
    values = {"sex": rng.integers(1, 3, 160), "job": rng.geometric(0.4, 160), "flag": rng.integers(0, 2, 160)}
    return pd.DataFrame({"stratum": psu // 2, "psu": psu, "income": rng.normal(50 + psu, 10)} | weights | values)


@pytest.fixture
def few_intruders(monkeypatch):
    """What is remembered does not depend on how many intruders there are."""
    kept = ("blind_clustering", "crossing", "full_weight", "released_columns", "earlier_release")
    monkeypatch.setattr(attack_run, "INTRUDERS", [each for each in attack_run.INTRUDERS if each.__name__ in kept])


def outcome(workspace):
    try:
        result = workspace.audit()
    except SdcauditError as error:
        return str(error)
    release = result.release and pd.util.hash_pandas_object(result.release.to_frame()).sum()
    return json.dumps(result.to_dict() | {"created": None}), release


def other_value(key, field, folder):
    kinds, choices = types_of(field), choices_of(field)
    if choices:
        choice = next(each for each in reversed(choices) if each != field.default)
        return [choice] if tuple in kinds else choice
    if key in VALUES:
        return VALUES[key]
    if bool in kinds:
        return not field.default
    if kinds & {int, float} and tuple not in kinds:
        return 4 if int in kinds else 0.25
    if Path in kinds:
        return str(folder / "events.parquet")
    return {"flag": 1} if dict in kinds else "flag"


@pytest.mark.parametrize("section", SECTIONS)
def test_after_a_change_to_any_key_the_warm_result_is_the_cold_one(
    section, survey, tmp_path, few_intruders, monkeypatch
):
    if section not in ("replication", "attack"):  # The unmasked release takes the same stages, but for these.
        monkeypatch.setattr("sdcaudit.audit.examination.Examination.unmasked", lambda self: None)
    events = survey[["home", "flag", "w2"]].iloc[::2].assign(cost=np.arange(80) % 7)
    events.to_parquet(tmp_path / "events.parquet")
    table = {"name": "events", "file": str(tmp_path / "events.parquet"), "id": "home"}
    needed = {"linked": {"linked": [table]}, "existing": {"existing": {}}, "protection": {"protection": {"k": 2}}}
    if section == "existing":
        survey = survey.assign(**{f"repw{r}": survey["w"] * (survey["psu"] != r) * 8 / 7 for r in range(8)})
    warm = Workspace(Plan.from_dict(BASE | needed.get(section, {})), survey)
    first, ran = outcome(warm), []
    assert not isinstance(first, str), first
    for key, field in SECTIONS[section].model_fields.items():
        lines = {key: other_value(key, field, tmp_path)}
        if section == "masking" and key != "method":
            lines["method"] = next(method for method, options in OPTIONS.items() if key in options)
        try:
            changed = warm.with_changes({section: [table | lines] if section == "linked" else lines})
        except SdcauditError:
            continue
        ran.append(outcome(changed))
        assert ran[-1] == outcome(Workspace(changed.plan, None if changed.plan.data.file else survey)), key
    assert ran and outcome(warm) == first


def steps_of(call, **options):
    steps = []
    call(progress=lambda step, share: steps.append((step, share)), **options)
    return steps


def test_a_changed_threshold_redoes_nothing_and_a_changed_masking_reads_nothing(survey):
    workspace = Workspace(Plan.from_dict(BASE), survey)
    steps, shares = zip(*steps_of(workspace.audit), strict=True)
    assert list(shares) == sorted(shares) and 0 <= shares[0] < 0.2 and 0.6 < shares[-1] <= 1
    strict = workspace.with_changes({"policy": {"max_se_error": 0.0, "max_match_rate": 0.0}})
    assert steps_of(strict.audit) == [] and strict.audit().verdict == "fail"
    redone = {step for step, _ in steps_of(workspace.with_changes({"masking": {"method": "combine"}}).audit)}
    assert "Masking" in redone and "Reading the data" in set(steps) - redone


def test_changes_replace_and_remove_and_leave_the_first_plan_alone(survey):
    workspace = Workspace(Plan.from_dict(BASE), survey)
    other = workspace.with_changes({"risk": {"keys": ["sex"], "psu_population": None}, "masking": {"features": 5}})
    assert (other.plan.risk.keys, other.plan.risk.psu_population) == (("sex",), None)
    assert (other.plan.masking[0].method, other.plan.masking[0].features) == ("blind", 5)
    assert workspace.plan == Plan.from_dict(BASE)
    with pytest.raises(sdcaudit.UsageError, match="max_exposure"):
        workspace.with_changes({"policy": {"max_exposur": 0.2}})


def test_a_file_that_changed_is_read_again_and_a_frame_that_changed_is_not(survey, tmp_path, few_intruders):
    survey.to_parquet(path := tmp_path / "survey.parquet")
    frame = survey.copy()
    on_file, on_frame = Workspace(Plan.from_dict(BASE), path), Workspace(Plan.from_dict(BASE), frame)
    before = on_file.audit().release.to_frame()
    frame.loc[:, "income"] = 0.0
    pd.testing.assert_frame_equal(on_frame.audit().release.to_frame(), before)
    survey.iloc[1:].to_parquet(path)
    assert on_file.audit().n_records == len(survey) - 1


def test_a_stage_cannot_read_what_it_does_not_declare():
    run = Run(Plan.from_dict(BASE))
    assert stage("risk.keys")(lambda run: run.plan.risk.keys)(run) == ("sex", "job")
    for read in (lambda run: run.plan.policy.max_exposure, lambda run: run.plan.risk.psu_population):
        with pytest.raises(AttributeError):
            stage("risk.keys", "design")(read)(run)


def test_a_cancelled_audit_writes_nothing_and_can_go_on(survey, tmp_path, few_intruders):
    def stop(step, share):
        if step == "Running the intruders":
            raise Cancelled

    workspace = Workspace(Plan.from_dict(BASE), survey)
    with pytest.raises(Cancelled):
        workspace.audit(out=tmp_path / "out", progress=stop)
    assert list(tmp_path.rglob("*.*")) == []
    assert "Masking" not in dict(steps_of(workspace.risk))
    assert outcome(workspace) == outcome(Workspace(workspace.plan, survey))


def test_a_stopped_tune_keeps_what_it_found_and_claims_no_pass(survey, tmp_path, few_intruders):
    seen = []

    def stop(step, share):
        if seen:
            raise Cancelled

    loose = {"policy": {"waive": [name for name in TITLES if name != "identifiers"]}}
    workspace = Workspace(Plan.from_dict(BASE | loose), survey)
    result = workspace.tune(out=tmp_path, progress=stop, partial=seen.append, jobs=1)
    assert result.frontier.stopped and result.frontier.options == seen[-1]
    assert (result.frontier.chosen.verdict, result.verdict) == ("pass", "review")
    assert "stopped" in result.headline and (tmp_path / "confidential" / "plan.toml").exists()
    assert workspace.with_changes(result.frontier.chosen.changes).plan == result.plan


@pytest.mark.parametrize("last_step", ["Running the intruders", "Writing the report"])
def test_a_tune_that_is_stopped_after_its_last_draw_keeps_its_pass(survey, tmp_path, few_intruders, last_step):
    def stop(step, share):
        if step == last_step:  # Trials report under their own name.
            raise Cancelled

    loose = {"policy": {"waive": [name for name in TITLES if name != "identifiers"]}}
    result = Workspace(Plan.from_dict(BASE | loose), survey).tune(out=tmp_path, progress=stop, jobs=1)
    assert (result.verdict, result.frontier.stopped) == ("pass", last_step != "Writing the report")
    assert (tmp_path / "confidential" / "plan.toml").exists()


def test_what_is_learnt_from_renumbered_ids_does_not_depend_on_the_seed_that_came_first(survey):
    def learnt(workspace):
        return [(x.text, x.exposure, x.figures) for x in workspace.audit().attack.findings]

    first = Workspace(Plan.from_dict(BASE | {"release": {"renumber": ["home"]}}), survey)
    learnt(first)
    warm = first.with_changes({"seed": 2**42})
    assert learnt(warm) == learnt(Workspace(warm.plan, survey))


def test_a_remedy_that_drops_a_domain_gives_a_plan_that_runs(survey, few_intruders):
    plan = Plan.from_dict(BASE | {"precision": {"domains": ["flag", "sex"]}}).amended({"release": {"drop": ["flag"]}})
    result = Workspace(plan, survey).audit()
    assert result.plan.precision.domains == ("sex",) and "no longer a domain: flag" in " ".join(result.notes)
