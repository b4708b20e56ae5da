"""The re-identification risk of a release's values, with the areas that its intruders recovered."""

from dataclasses import replace

import numpy as np

from sdcaudit.attack.result import AttackResult
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.results import Progress
from sdcaudit.risk.assess import describe_risk, fit_risk
from sdcaudit.risk.geography import Geography, GeographyRisk, RiskFit, geography_risk
from sdcaudit.risk.inputs import read_weights
from sdcaudit.risk.result import RiskResult
from sdcaudit.seeds import stream


def geography_of(label: str, study: Study, release: Release, attack: AttackResult) -> Geography:
    """Return the intruder's best grouping in the input's order. After an attack on a sample, it is the truth."""
    truth, found = study.truth.psu if study.truth else None, attack.best_groups
    if len(found) < len(release.order) and truth is not None:
        return Geography(label, truth, truth)
    cluster = np.full(len(release.order), -1)
    cluster[release.order[: len(found)]] = found
    return Geography(label, cluster, truth)


def matches_under(study: Study, geography: Geography, progress: Progress) -> GeographyRisk:
    """Return the risk under one geography, but never less than an intruder gets who passes over blanked records."""
    risk = geography_risk(fit_of(study, progress), geography)
    least = study.protection.untouched_matches if study.protection else 0.0
    return replace(risk, expected_matches=max(risk.expected_matches, least), high=max(risk.high, least))


def risk_of(study: Study, geographies: list[Geography], progress: Progress) -> RiskResult:
    """Return every measure of risk for the values that are published."""
    settings = study.plan.risk
    assert settings is not None
    weights = read_weights(study.published, study.weight, settings.population_size)
    return describe_risk(study.published, weights, settings, fit_of(study, progress), geographies, progress)


def fit_of(study: Study, progress: Progress) -> RiskFit:
    def fit() -> RiskFit:
        settings = study.plan.risk
        assert settings is not None
        weights = read_weights(study.published, study.weight, settings.population_size)
        return fit_risk(study.published, weights, settings, stream(study.seed, "risk"), progress)

    return study.once("risk", fit)
