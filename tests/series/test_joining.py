import numpy as np

from sdcaudit.audit.assessment import Assessment
from sdcaudit.audit.checks.series import JOINING
from tests.release.quick import release
from tests.series.releases import draw_year, next_wave, plan_for


def ruling(plan, data):
    return JOINING.judge(Assessment(None, series=release(plan, data).series), 0, plan)


def test_the_logarithm_of_an_amount_that_got_noise_needs_review_and_another_variable_does_not(tmp_path):
    data = draw_year(1, per_psu=20)
    data["income"] = np.exp(10 + 0.5 * data.pop("y0"))
    release(plan_for(protection={"add_noise": ["income"]}), data.drop(columns="y1"), tmp_path)
    plan, topic = plan_for(tmp_path, id="person"), data.drop(columns="income")
    assert ruling(plan, topic) is None
    status, _, reason = ruling(plan, topic.assign(log=np.log(data["income"]).round(2)))
    assert status == "review" and reason.startswith("log follows income")


def test_psus_that_leave_a_panel_need_review_and_ordinary_attrition_does_not(first):
    plan, wave = plan_for(first[1], id="person"), next_wave(first[0], 5)
    assert ruling(plan, wave) is None
    status, _, reason = ruling(plan, wave[wave["stratum"] > 0].reset_index(drop=True))
    assert status == "review" and "80 make up 2 whole PSUs" in reason
