"""The weighting and replication methods, through the public calls."""

import numpy as np
import pytest

import sdcaudit

DESIGN = {"weight": "weight", "stratum": "stratum", "psu": "psu"}
WEIGHTING = {"respondent": "responded", "propensity": "sex,age", "phase2": "drawn", "phase2_greg": "age"}


@pytest.mark.parametrize(("method", "replication"), [("blind", None), ("none", "generalised-fay")])
def test_a_weighted_release_keeps_every_record_and_gives_the_designs_standard_error(
    method, replication, people, tmp_path
):
    data = people[["stratum", "psu", "weight", "sex", "age", "responded", "y"]].assign(drawn=people.index % 3 > 0)
    data = data[data["psu"] != 9].reset_index(drop=True)
    result = sdcaudit.mask_design(
        data, **DESIGN, **WEIGHTING, lonely_psu="adjust", method=method, replication=replication, out=tmp_path
    )
    public = result.release.to_frame()
    is_kept = (public["responded"] == 1) & public["drawn"]
    assert len(public) == len(data) and ((public["weight"] > 0) == is_kept).all()
    assert (public.filter(regex="^repw").any(axis=1) == is_kept).all()
    design = sdcaudit.survey_design(data, **DESIGN, lonely_psu="adjust")
    expected = sdcaudit.estimate(data, design, "y", weighting=WEIGHTING).table.loc[0, ["estimate", "se"]]
    weights = public.filter(regex="^(weight|repw)").to_numpy()
    means = public["y"].to_numpy() @ weights / weights.sum(axis=0)
    found = [means[0], np.sqrt(result.release.replicates.variance(means[1:], means[0]))]
    assert found == pytest.approx(expected.tolist(), rel=0.03)
    assert "Response-propensity methods" in (tmp_path / "confidential" / "report.html").read_text(encoding="utf-8")
