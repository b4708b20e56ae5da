import numpy as np
import pytest

import sdcaudit
from sdcaudit.audit.assessment import Assessment
from sdcaudit.audit.checks.privacy import PRIVACY_BUDGET
from sdcaudit.masking.privacy import measuring
from sdcaudit.masking.privacy.budget import epsilon_of, mu_of
from sdcaudit.plan.plan import Plan
from sdcaudit.series.result import SeriesResult
from tests.masking.surveys import practices


def plan_of(epsilon, **more):
    masking = {"method": "blind", "domains": "region", "epsilon": epsilon}
    return Plan.from_dict({"design": {"weight": "w"}, "masking": masking} | more)


def in_series(epsilon):
    return Assessment(None, series=SeriesResult((), (), 0, None, epsilon, None))


@pytest.mark.parametrize(
    ("found", "plan", "status", "words"),
    [
        (Assessment(None), plan_of(4), "pass", "ε = 4.00"),
        (Assessment(None), plan_of(5), "fail", "ε = 5.00"),
        (Assessment(None), plan_of(None), "fail", "no privacy budget"),
        (Assessment(None), plan_of(4, seed=2026), "review", "nobody can guess"),
        (Assessment(None), plan_of(4, attack={"earlier_releases": "old.csv"}), "review", "earlier_releases"),
        (Assessment(None), plan_of(4, design={"weight": "w", "certainty": "c"}), "review", "with certainty"),
        (in_series(4.5), plan_of(3), "fail", "The series spends ε = 4.50"),
        (in_series(None), plan_of(1), "fail", "together they have no bound"),
    ],
)
def test_the_cap_passes_only_a_bound_that_holds(found, plan, status, words):
    ruling = PRIVACY_BUDGET.judge(found, 4, plan)
    assert ruling[0] == status
    assert words in ruling[2]


def test_the_remedy_is_the_budget_that_the_earlier_releases_leave():
    plan = plan_of(3)
    (lines,) = PRIVACY_BUDGET.remedies(in_series(epsilon_of(np.sqrt(2) * mu_of(3))), 4, plan)
    (step,) = plan.amended(lines).masking
    assert 3.98 < epsilon_of(np.hypot(mu_of(3), mu_of(step.epsilon))) <= 4
    assert step.domains == ("region",)


def test_given_the_mechanisms_answer_nothing_that_is_published_depends_on_the_psus(tmp_path, monkeypatch):
    data, design = practices(30, 16, 3)
    answers, measure = [], measuring.measure_variances

    def first_answer(*given, **more):
        answers.append(measure(*given, **more))
        return answers[0]

    monkeypatch.setattr(measuring, "measure_variances", first_answer)
    # The streams are keyed by the input, design included, so the key is held fixed.
    monkeypatch.setattr("sdcaudit.audit.stages.release.digest_of", lambda data: 0)
    monkeypatch.setattr("sdcaudit.audit.examination.Examination.unmasked", lambda self: None)  # For the report only.
    published = []
    for number, psu in enumerate((design.psu, np.random.default_rng(0).permutation(design.psu))):
        columns = data.assign(w=design.weight, h=psu // 10, p=psu)
        options = {"method": "blind", "epsilon": 30, "domains": "region", "weight_noise": 0.1, "format": "csv"}
        options["publish"] = list(data.columns)  # Which columns are released is given.
        sdcaudit.mask_design(columns, weight="w", stratum="h", psu="p", seed=1, out=tmp_path / str(number), **options)
        published.append({path.name: path.read_bytes() for path in (tmp_path / str(number) / "public").iterdir()})
    assert published[0] == published[1]
    assert "does not cover the released columns" in " ".join(published[0]["README.md"].decode().split())
