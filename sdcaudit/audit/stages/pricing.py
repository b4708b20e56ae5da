"""The standard errors and degrees of freedom of a release, beside those of the study's true design."""

from collections.abc import Callable

from sdcaudit.attack.recovery.recognition import Recognition
from sdcaudit.columns import find_columns, full_weight
from sdcaudit.design import Design, Replicates
from sdcaudit.precision.compare import compare_precision
from sdcaudit.precision.result import PrecisionResult
from sdcaudit.precision.yardstick import Yardstick, make_yardstick
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.results import Progress


def price_release(
    study: Study, release: Release, recognise: Callable[[], Recognition], progress: Progress
) -> PrecisionResult:
    """Compare what analysts get with the truth. `recognise` tells the method of supplied weights."""
    plan = study.plan
    is_known = not plan.existing or plan.design.stratum or study.truth
    truth = study.design if is_known else None
    masked: Design | Replicates | None = release.codes or release.replicates
    if truth and not release.has_weights:
        masked = truth
        study.notes.append("No replicate weights or masked codes were found, so the design is set beside itself.")
    elif release.supplied:
        masked = release.supplied.replicates(full_weight(study.data, study.weight), recognise)
    assert masked is not None
    yardstick = study.once("yardstick", lambda: _yardstick(study))
    return compare_precision(
        yardstick.data,
        truth=truth,
        masked=masked,
        statistics=yardstick.statistics,
        domains=yardstick.domains,
        steered={name for step in release.steps for name in step.steered},
        weighting=plan.weighting if plan.weighting.columns else None,
        progress=progress,
    )


def _yardstick(study: Study) -> Yardstick:
    plan = study.plan
    exclude = {study.weight, *study.withheld, *find_columns(study.data.columns, plan.release.renumber)}
    codes = [plan.existing.masked_stratum, plan.existing.masked_psu] if plan.existing else []
    secret = set(study.withheld).difference(find_columns(study.data.columns, [name for name in codes if name]))
    yardstick = make_yardstick(
        study.data, plan.precision, exclude=exclude, secret=secret, with_probes=not plan.existing
    )
    study.notes += yardstick.notes
    return yardstick
