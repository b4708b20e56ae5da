"""The standard errors and degrees of freedom of a release, beside those of the study's true design."""

from collections.abc import Callable

from sdcaudit.attack.recovery.recognition import Recognition
from sdcaudit.columns import find_columns, full_weight
from sdcaudit.design import Design, Replicates
from sdcaudit.precision.compare import Comparison, truth_beside
from sdcaudit.precision.reference import Truth
from sdcaudit.precision.result import PrecisionResult
from sdcaudit.precision.steering import Steering
from sdcaudit.precision.yardstick import make_yardstick
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.replication.weighting.reweight import fit_weighting
from sdcaudit.results import Progress


def price_release(
    study: Study, release: Release, recognise: Callable[[], Recognition], progress: Progress
) -> PrecisionResult:
    """Compare what analysts get with the truth. `recognise` tells the method of supplied weights."""
    if study.plan.existing:
        return _price_published(study, release, recognise, progress)
    assert release.replicates is not None
    return true_side(study, progress).price(release.replicates, _steering(release), progress)


def true_side(study: Study, progress: Progress) -> Comparison:
    """Return all that pricing needs from a study whose releases are made here. No masking changes it."""
    return study.once("true precision", lambda: _comparison(study, _truth(study), progress))


def _price_published(
    study: Study, release: Release, recognise: Callable[[], Recognition], progress: Progress
) -> PrecisionResult:
    design = study.design if study.plan.design.stratum or study.truth else None
    masked: Design | Replicates | None = release.codes or release.replicates
    if design and not release.has_weights:
        masked = design
        study.notes.append("No replicate weights or masked codes were found, so the design is set beside itself.")
    elif release.supplied:
        masked = release.supplied.replicates(full_weight(study.data, study.weight), recognise)
    assert masked is not None
    data, weighting = study.for_weighting(study.plan)
    truth = truth_beside(masked, design, data, weighting if weighting.columns else None)
    return _comparison(study, truth, progress).price(masked, Steering(), progress)


def _truth(study: Study) -> Truth:
    """The truth has the weight before any blurring, so that the price includes what the blurring costs."""
    main = study.link.main if study.link else study
    data, weighting = main.for_weighting(main.plan)
    fitted = main.once(
        "true weighting", lambda: fit_weighting(main.design.weight, data, weighting if weighting.columns else None)
    )
    if study.link:
        return Truth(main.design, fitted, full_weight(study.published, study.weight), study.link.row)
    return Truth(main.design, fitted, fitted.weight)


def _comparison(study: Study, truth: Truth, progress: Progress) -> Comparison:
    plan = study.plan
    codes = [plan.existing.masked_stratum, plan.existing.masked_psu] if plan.existing else []
    yardstick = make_yardstick(
        study.published,
        plan.precision,
        exclude=study.not_analysed,
        secret=set(study.withheld).difference(find_columns(study.data.columns, [name for name in codes if name])),
        original=study.data if study.protection else None,
        psu=truth.design.psu[truth.row] if truth.design else None,
        probes=not plan.existing,
    )
    study.notes += yardstick.notes
    return Comparison(yardstick, truth, progress)


def _steering(release: Release) -> Steering:
    if release.replicates and release.replicates.method == "blind":
        return Steering(set(release.replicates.steered), release.replicates.steered_domains, blind=True)
    domains: dict[str, set[str]] = {}
    for step in release.steps:
        for name, columns in step.steered_domains.items():
            domains.setdefault(name, set()).update(columns)
    return Steering({name for step in release.steps for name in step.steered}, domains)
