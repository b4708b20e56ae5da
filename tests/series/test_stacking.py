import numpy as np
import pandas as pd

import sdcaudit
from sdcaudit.audit.policy import TITLES


def year(seed, n=600):
    rng, psu = np.random.default_rng(seed), np.arange(n) % 20
    values = {"w": rng.uniform(500, 1500, n), "y": rng.normal(psu / 20), "person": np.arange(n) + seed * n}
    return pd.DataFrame({"stratum": psu // 2, "psu": psu} | values)


def test_what_an_earlier_year_gives_away_of_the_same_psus_counts_in_the_verdict(tmp_path):
    plan = {"format_version": 2, "design": {"weight": "w", "stratum": "stratum", "psu": "psu"}}
    plan |= {"attack": {"baseline": False}, "release": {"renumber": "person"}, "policy": {"waive": ["matches"]}}
    exposures = []
    for leaks in (False, True):
        first, folder = year(1), tmp_path / str(leaks)
        first["code"] = first["psu"] + 10 if leaks else first.index // 20 % 7
        waived = {
            "release": {"publish": ["code"]},
            "policy": {"waive": [name for name in TITLES if name != "identifiers"]},
        }
        sdcaudit.audit_release(sdcaudit.Plan.from_dict(plan).amended(waived), data=first, out=folder)
        later = sdcaudit.Plan.from_dict(plan | {"series": {"follows": [folder], "id": "person"}})
        result = sdcaudit.audit_release(later, data=year(2).assign(code=np.arange(600) // 20 % 7))
        assert result.attack.outsider_exposure < 0.25
        exposures.append(next(check for check in result.checks if check.name == "outsider_exposure"))
    assert [check.status for check in exposures] == ["pass", "fail"]
    assert exposures[1].reason.startswith("With the years stacked")
