"""The re-identification risk of a release's values, with the areas that its intruders recovered."""

import numpy as np

from sdcaudit.attack.result import AttackResult
from sdcaudit.release.known_keys import risk_settings
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.results import Progress
from sdcaudit.risk.assess import describe_risk
from sdcaudit.risk.fit import RiskFit, fit_risk
from sdcaudit.risk.geography import Geography, GeographyRisk, geography_risk
from sdcaudit.risk.inputs import read_weights
from sdcaudit.risk.result import RiskResult
from sdcaudit.seeds import stream


def geography_of(label: str, study: Study, release: Release, attack: AttackResult) -> Geography:
    """Return the intruder's best grouping in the input's order. After an attack on a sample, it is the truth."""
    truth, found = study.truth.psu if study.truth else None, attack.best_groups
    strata = study.plan.attack.clusters != "areas"  # Households are no places, so only the strata are left to name.
    cluster = np.full(len(release.order), -1)
    if truth is not None and len(found) < len(release.order):
        cluster = truth
    elif truth is not None or not strata:
        cluster[release.order[: len(found)]] = found
    return Geography(label, cluster, truth, strata=strata, allowed_rate=study.plan.policy.max_match_rate)


def matches_under(study: Study, geography: Geography, progress: Progress) -> GeographyRisk:
    """Return the risk under one geography."""
    return geography_risk(fit_of(study, progress), geography)


def risk_of(study: Study, geographies: list[Geography], progress: Progress) -> RiskResult:
    """Return every measure of risk for the published values: on the keys that the checks used, or else as named."""
    settings = risk_settings(study, count=False)
    weights = read_weights(study.published, study.weight, settings.population_size)
    return describe_risk(study.published, weights, settings, fit_of(study, progress), geographies, progress)


def fit_of(study: Study, progress: Progress) -> RiskFit:
    """Return the model of the keys, which no masking changes."""

    def fit() -> RiskFit:
        if study.protection and study.protection.after:
            return study.protection.after.fit
        settings = risk_settings(study)
        weights = read_weights(study.published, study.weight, settings.population_size)
        return fit_risk(study.published, weights, settings, stream(study.seed, "risk"), progress)

    return study.once("risk", fit)
