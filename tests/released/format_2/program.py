"""A user's program, written against the public API of format 2. It must keep running as it stands: never edit it."""

from pathlib import Path

import pandas as pd

import sdcaudit

here = Path(__file__).parent
survey = pd.read_parquet(here / "survey.parquet")
design = {"weight": "weight", "stratum": "stratum", "psu": "psu"}
figures = {}

plan = sdcaudit.load_plan(here / "out" / "confidential" / "plan.toml")
assert (plan.format_version, plan.masking[0].method, plan.policy.max_outsider_exposure) == (2, "blind", 0.25)
assert plan.amended({"release": {"drop": ["bmi"]}}).release.drop[-1] == "bmi"
audited = sdcaudit.audit_release(plan)
release = audited.release
assert {check.name for check in audited.checks} >= {"exposure", "outsider_exposure", "side_channels", "se_bias"}
assert audited.attack.outsider_exposure < audited.unmasked.attack.exposure and audited.attack.insider_exposure >= 0
assert [each.name for each in audited.further] == ["weight exam_weight", "table visits"]
assert release.key()["masked_psu"].isna().all() and "exam_weight_repw1" in release.to_frame()
assert len(release.linked["visits"].to_frame()) and release.extra["exam_weight"].scale == release.replicates.scale
assert audited.frontier.chosen.method == "blind" and audited.frontier.chosen.draws == 1
assert audited.protection.suppressed_values == 0 and len(audited.weighting.to_frame())
figures["df"] = release.replicates.df
steered = sdcaudit.estimate(survey, release.replicates, "mean(bmi)").to_frame().iloc[0]
figures["blind_estimate"], figures["blind_se"] = steered["estimate"], steered["se"]

true_design = sdcaudit.survey_design(survey, **design)
statistics = ["mean(smoker)", "quantile(income, 0.9) / quantile(income, 0.1)"]
table = sdcaudit.estimate(survey, true_design, statistics, interval="korn-graubard").to_frame()
figures["share_se"], figures["ratio"], figures["ratio_se"] = table["se"][0], table["estimate"][1], table["se"][1]
draws = survey.assign(PV1=survey["bmi"], PV2=survey["bmi"] + survey["smoker"])
figures["imputed_se"] = sdcaudit.estimate(draws, true_design, "mean(pv)", imputations={"pv": "PV*"}).to_frame()["se"][0]

synthetic = sdcaudit.mask_design(survey, **design, method="none", replication="fpbb", replicates=10, seed=2**41)
assert len(sdcaudit.expand_population(synthetic.release.to_frame(), 1, size=500, seed=1)) == 500

protected = sdcaudit.protect_keys(
    survey, weight="weight", keys="sex,age_group", round="income=1000", pram="sex", microaggregate="bmi", seed=2**41
)
figures["rounded_income"] = protected.release.to_frame()["income"].sum()
assert "format_version = 2" in sdcaudit.draft_plan(survey)
