"""A user's program, written against the public API of format 1. It must keep running as it stands: never edit it."""

from pathlib import Path

import pandas as pd

import sdcaudit
from sdcaudit import DataError, Design, Plan, Replicates, Result, SdcauditError, UsageError

survey = pd.read_parquet(Path(__file__).with_name("survey.parquet"))
design = {"weight": "weight", "stratum": "stratum", "psu": "psu"}
stages = []
figures = {}

masked = sdcaudit.mask_design(
    survey,
    **design,
    replication="fay",
    rate=0.6,
    rake="sex",
    drop=["household", "psu_probability"],
    renumber="person",
    domains="sex",
    seed=5,
    progress=lambda stage, done: stages.append(stage),
)
assert isinstance(masked, Result) and stages and str(masked).startswith(masked.headline)
assert masked.verdict is None and masked.checks == () and masked.files == () and masked.seed == 5
assert set(masked.withheld) >= {"stratum", "psu", "household"} and isinstance(masked.plan, Plan)
step, replicates, public = masked.masking[0], masked.release.replicates, masked.release.to_frame()
assert (step.method, bool(step.summary), "bmi" in step.steered, type(step.details)) == (
    "balanced-swap",
    True,
    True,
    dict,
)
assert list(masked.release.key().columns) == ["release_row", "masked_stratum", "masked_psu"]
assert isinstance(replicates, Replicates) and replicates.expand().shape == (len(survey), len(replicates.rscales))
assert replicates.center == "full" and len(replicates.weight) == len(public)
assert masked.unmasked.attack.exposure > masked.attack.exposure and len(masked.precision.worst(3)) == 3
assert {"statistic", "domain", "se_ratio"} <= set(masked.to_frame()) and len(masked.precision.summary)
figures["scale"], figures["df"] = replicates.scale, replicates.df
figures["least_df"] = masked.precision.least_df
figures["whole_sample_df"] = masked.precision.domain_df["true_df"].iloc[0]

bare = sdcaudit.mask_design(survey, **design, method="none", replication="jkn", renumber="person", seed=5)
truth = survey[["stratum", "psu"]].set_axis(bare.release.key()["release_row"])
attacked = sdcaudit.attack_weights(
    bare.release.to_frame().join(truth),
    weight="weight",
    replicates="repw*",
    truth="stratum,psu",
    baseline=False,
    seed=5,
)
attack = attacked.attack
assert attack.finding("blind_clustering") in attack.findings and list(attack.recovered) == ["psu", "stratum"]
assert len(attack.psu_exposure) == attack.clarity.n_clusters and attack.recognition.method and len(attack.columns)
figures["unmasked_exposure"], figures["clusters"] = attack.exposure, attack.clarity.n_clusters

priced = sdcaudit.measure_precision(
    public.join(survey[["stratum", "psu"]].set_axis(masked.release.key()["release_row"])),
    **design,
    replicates="repw*",
    replication="fay",
    fay_rho=0.5,
    variables=["bmi", "income"],
    seed=5,
)
figures["se_error"] = priced.precision.se_error("all", "whole sample")

risk = sdcaudit.measure_risk(survey, weight="weight", keys="region,sex,age", household="household", seed=5).risk
assert risk.expected_matches_interval[0] <= risk.expected_matches and risk.population_uniques <= risk.expected_matches
assert len(risk.population_uniques_interval) == 2 and len(risk.geography) == 1
figures["sample_uniques"], figures["summed_risk"] = int((risk.records["fk"] == 1).sum()), risk.records["risk"].sum()

protected = sdcaudit.protect_keys(
    survey, weight="weight", keys=["region", "sex", "age"], recode="age=0,30,60", k=3, seed=5
)
protection = protected.protection
assert protection.after.expected_matches < protection.before.expected_matches and len(protection.comparison)
assert 0 < protection.entropy_lost < 1 and protection.suppressed_values == protection.loss["suppressed"].sum()

assert "[design]" in sdcaudit.draft_plan(survey)
plan = Plan.from_dict({"design": design, "masking": [{"method": "none"}], "risk": {"keys": ["sex", "region"]}})
assert Plan.from_dict(plan.to_dict()) == plan and plan.to_dict()["format_version"] == 1
audited = sdcaudit.audit_release(plan, data=survey, seed=5)
check = audited.checks[0]
assert (audited.verdict, check.name, check.status, check.limit, check.waived) == (
    "fail",
    "exposure",
    "fail",
    0.5,
    False,
)
assert audited.matches.low <= audited.matches.expected_matches <= audited.matches.high and audited.matches.lower_bound
assert audited.to_dict()["format_version"] == 1 and check.reason and audited.inputs == audited.outputs == {}

sweep = {"tune": {"methods": ["combine"], "groups": [3], "seeds": 1}, "attack": {"baseline": False}}
tuned = sdcaudit.tune_masking(Plan.from_dict(plan.to_dict() | sweep), data=survey, seed=5, jobs=1, dask=None)
assert (
    tuned.frontier.chosen in tuned.frontier.options and tuned.frontier.refused == {} and len(tuned.frontier.to_frame())
)

true_design = sdcaudit.survey_design(survey, **design, ssu="household", fpc=None, certainty=None, lonely_psu="merge")
assert isinstance(true_design, Design) and len(true_design.stratum) == len(true_design.psu) == len(true_design.weight)
for name, variance in (("taylor", true_design), ("replicate", replicates)):
    table = sdcaudit.estimate(survey, variance, ["mean(bmi)", "gini(income)"], domains="sex", confidence=0.9).to_frame()
    figures[f"{name}_estimate"], figures[f"{name}_se"] = table["estimate"].iloc[0], table["se"].iloc[0]
raked = sdcaudit.estimate(survey, true_design, "mean(bmi)", weighting={"rake": ["sex"]})
figures["raked_se"] = raked.to_frame()["se"].iloc[0]

assert str(sdcaudit.combine_strata(pd.DataFrame({"all": [4, 3, 3, 2, 1, 1]}), groups=3))
assert len(sdcaudit.synthetic_survey(seed=1, n_strata=4, psus_per_stratum=2)) and callable(sdcaudit.run_demo)
for kind, options in ((DataError, {"weight": "absent"}), (UsageError, {"weight": "weight", "method": "absent"})):
    try:
        sdcaudit.mask_design(survey, **options)
        raise AssertionError(options)
    except kind as error:
        assert isinstance(error, SdcauditError) and error.cause and error.remedy
