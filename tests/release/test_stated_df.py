import json

import numpy as np
import pandas as pd

import sdcaudit
from sdcaudit.audit.examination import Examination
from sdcaudit.audit.stage import Run
from sdcaudit.files.source import open_source
from sdcaudit.report.analysts.files import analyst_files
from tests.precision.two_cycles import two_cycles

DATA = two_cycles(np.random.default_rng(0), n_strata=20, n_outcomes=3, size=30)[0].drop(columns=["region", "cycle"])
DESIGN = {"weight": "weight", "stratum": "stratum", "psu": "psu"}


def blind(data, **sections):
    plan = sdcaudit.Plan.from_dict({"design": DESIGN, "masking": [{"method": "blind"}]} | sections)
    return Examination.of(Run(plan), open_source(data), 1).release, plan


def test_a_domain_in_few_strata_is_given_its_df_rounded_down_and_never_as_one(tmp_path):
    area = pd.cut(DATA["stratum"], [-1, 0, 2, 7, 20], labels=["one", "two", "five", "twelve"]).astype(str)
    data = DATA.assign(area=area.mask(DATA.index.isin(range(1190, 1200)), "tiny"))
    release, plan = blind(data, precision={"domains": "area,sex"})
    files = analyst_files(release, plan, tmp_path / "release.csv")
    assert json.loads(files["variance.json"])["domain_df"] == {"area": {"one": 2, "two": 2, "five": 4, "twelve": 12}}
    assert "- `area` = `five`: 4\n" in files["README.md"]
    df = sdcaudit.estimate(data, release.replicates, "y0", domains="area").table.set_index("domain")["df"]
    assert (df["all"], df["area = two"]) == (20, 2)


def test_blind_replicates_have_the_df_of_a_small_second_phase():
    data = DATA.assign(drawn=DATA.index % 80 == 0)
    assert blind(data, weighting={"phase2": "drawn", "phase2_strata": "sex"})[0].replicates.df == 13


def test_the_readme_tells_of_a_blur_but_not_its_size(tmp_path):
    release, plan = blind(DATA, release={"weight_noise": 0.237})
    readme = analyst_files(release, plan, tmp_path / "release.csv")["README.md"].split("# Standard errors")[0]
    assert "weights were blurred" in readme and "are masked" in readme and not any(map(str.isdigit, readme))


def test_under_a_privacy_budget_no_domain_is_given_its_df_and_the_readme_states_the_budget(tmp_path):
    data, private = DATA.assign(area=DATA["stratum"] < 4), [{"method": "blind", "epsilon": 8}]
    release, plan = blind(data, precision={"domains": "area"}, masking=private)
    assert "area" in release.replicates.steered_domains and not release.replicates.domain_df
    assert "ε = 8" in analyst_files(release, plan, tmp_path / "release.csv")["README.md"]
