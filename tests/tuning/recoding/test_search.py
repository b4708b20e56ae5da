import numpy as np
import pandas as pd
import pytest

import sdcaudit


@pytest.fixture(scope="module")
def workspace():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.integers(18, 90, 1000), "district": rng.integers(1, 13, 1000), "w": 40.0})
    data["hours"] = np.append([-9] * 20, rng.integers(0, 60, 980))
    plan = {"format_version": 2, "design": {"weight": "w"}, "attack": {"clusters": "none", "baseline": False}}
    plan |= {"risk": {"keys": ["age", "district"]}, "release": {"publish": ["district"]}, "tune": {"seeds": 1}}
    return sdcaudit.Workspace(sdcaudit.Plan.from_dict(plan), data)


def test_tune_passes_with_plain_lines_that_lose_less_than_suppression_alone(workspace, tmp_path):
    tuned = workspace.tune(jobs=1, out=tmp_path)
    assert (workspace.audit().verdict, tuned.verdict) == ("fail", "pass")
    assert tuned.plan.protection.recode and tuned.frontier.recodings[0].changes["protection"]
    blanked = workspace.with_changes({"protection": {"k": 2, "strict": True}}).risk()
    assert tuned.protection.table_error < blanked.protection.table_error
    assert "Risk against loss" in (tmp_path / "confidential" / "report.html").read_text(encoding="utf-8")


def test_the_key_that_matters_most_is_spared_and_a_hierarchy_is_followed(workspace):
    regions = {"west": [1, 2, 3, 4], "middle": [5, 6, 7, 8], "east": [9, 10, 11, 12]}
    lines = {"importance": ["age"], "hierarchy": {"district": [regions]}, "remedies": ["coarsen"]}
    own = {"recode": {"hours": [0, 20, 40]}, "missing_codes": ["hours=-9"]}  # The search must heed these codes too.
    rules = workspace.with_changes({"tune": lines, "protection": own}).tune(jobs=1).plan.protection
    assert set(rules.recode["district"]) == set(regions) and "age" not in rules.recode and not rules.k
