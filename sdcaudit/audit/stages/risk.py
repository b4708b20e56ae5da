"""The re-identification risk of a release's values, with the areas that its intruders recovered."""

import numpy as np

from sdcaudit.attack.result import AttackResult
from sdcaudit.audit.stage import Run, stage
from sdcaudit.audit.views import where_keys_meet
from sdcaudit.release.protected.keys import risk_settings
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.risk.assess import describe_risk
from sdcaudit.risk.fit import RiskFit, fit_risk
from sdcaudit.risk.geography import Geography, GeographyRisk, geography_risk
from sdcaudit.risk.result import RiskResult
from sdcaudit.risk.settings import RiskSettings
from sdcaudit.seeds import stream


@stage()
def geography_of(run: Run, label: str, study: Study, release: Release, attack: AttackResult) -> Geography:
    """Return the intruder's best grouping of the records whose risk counts. After an attack on a sample, the truth."""
    truth, found = study.truth.psu if study.truth else None, attack.best_groups
    strata = study.plan.attack.clusters != "areas"  # Households are no places, so only the strata are left to name.
    cluster = np.full(len(release.order), -1)
    if truth is not None and len(found) < len(release.order):
        cluster = truth
    elif truth is not None or not strata:
        cluster[release.order[: len(found)]] = found
    if (row := where_keys_meet(run, study)[1]) is not None:
        cluster, truth = cluster[row], None if truth is None else truth[row]
    return Geography(label, cluster, truth, strata=strata)


def matches_under(run: Run, study: Study, geography: Geography) -> GeographyRisk:
    """Return the risk under one geography."""
    return _with_areas(run, _fit(run, study, True), geography)


@stage(share=0.2)
def risk_of(run: Run, study: Study, count_finer: bool, *geographies: Geography) -> RiskResult:
    """Return every measure of risk for the published values. Finer forms of the keys are counted, or else noted."""
    fit = _fit(run, study, count_finer)
    with_areas = [_with_areas(run, fit, geography) for geography in geographies]
    return describe_risk(study.published, study.weight, fit, with_areas, run.progress)


@stage()
def counted_keys(run: Run, study: Study, count_finer: bool) -> RiskSettings:
    """Return the plan's risk settings with every key that counts."""
    settings, notes = risk_settings(study, count=count_finer)
    run.note(*notes)
    return settings


@stage(share=0.1)
def _with_areas(run: Run, fit: RiskFit, geography: Geography) -> GeographyRisk:
    return geography_risk(fit, geography)


@stage(share=0.3)
def _fit(run: Run, study: Study, count_finer: bool) -> RiskFit:
    """Return the model of the keys, which no masking changes."""
    if study.protection and study.protection.after:
        return study.protection.after.fit
    settings = counted_keys(run, study, count_finer)
    return fit_risk(study.published, study.weight, settings, stream(study.seed, "risk"), run.progress)
