"""The standard errors and degrees of freedom of a release, beside those of the study's true design."""

from collections.abc import Callable
from dataclasses import replace

from sdcaudit.attack.recovery.design import recover_design
from sdcaudit.attack.recovery.recognition import Recognition
from sdcaudit.audit.stage import Run, stage
from sdcaudit.columns import find_columns, full_weight
from sdcaudit.design import Design, Replicates
from sdcaudit.estimation.meanings import without_missing_codes
from sdcaudit.precision.compare import Comparison, estimators_for
from sdcaudit.precision.result import PrecisionResult
from sdcaudit.precision.search.shifts import Unprotected
from sdcaudit.precision.selection.statistics import Selection, select_statistics
from sdcaudit.precision.selection.steered import SteeredColumns
from sdcaudit.precision.variances.estimators import ReplicateEstimator, TaylorEstimator
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.replication.weighting.reweight import FittedWeighting, fit_weighting
from sdcaudit.seeds import stream


@stage(share=0.2)
def price_release(
    run: Run, study: Study, release: Release, seed: int, recognition: Recognition | None
) -> PrecisionResult:
    """Compare what analysts get with the truth. `recognition` is the method of supplied weights, if it is known."""
    if study.plan.existing:
        return _compare_existing(run, study, release, lambda: recognition or _recognise(run, release, seed))
    assert release.replicates is not None
    return _true_side(run, study).compare(
        ReplicateEstimator(release.replicates), steered_columns(release), run.progress
    )


@stage(share=0.5)
def _true_side(run: Run, study: Study) -> Comparison:
    """The truth has the weight before any blurring, so that the price includes what the blurring costs."""
    main = study.main
    fitted = _true_weighting(run, main)
    if not study.link:
        return _comparison(run, study, TaylorEstimator(main.design, fitted))
    weight, weighting = full_weight(study.published, study.weight), study.plan.weighting
    steps = fit_weighting(weight, study.published, weighting).steps if weighting.columns else ()
    return _comparison(run, study, TaylorEstimator(main.design, fitted, weight, study.link.row, steps))


@stage()
def _true_weighting(run: Run, study: Study) -> FittedWeighting:
    data, weighting = study.for_weighting()
    return fit_weighting(study.design.weight, data, weighting if weighting.columns else None)


@stage(share=0.3)
def _recognise(run: Run, release: Release, seed: int) -> Recognition:
    ratios, columns = release.ratios_seen(release.order, run.progress), release.columns_seen(None)
    return recover_design(ratios, columns, stream(seed, "attack"), run.progress, order=release.order).recognition


def _compare_existing(
    run: Run, study: Study, release: Release, recognise: Callable[[], Recognition]
) -> PrecisionResult:
    """Compare the replicates or masked codes of a file that was made elsewhere. Its true design may be unknown."""
    design = study.design if study.plan.design.stratum or study.truth else None
    run.note(*study.truth_notes, *(study.design_notes if design else ()))
    masked: Design | Replicates | None = release.codes or release.replicates
    if design and not release.has_weights:
        masked = design
        run.note("No replicate weights or masked codes were found, so the design is set beside itself.")
    elif release.supplied:
        masked = release.supplied.replicates(full_weight(study.data, study.weight), recognise)
        run.note(*masked.notes)
    assert masked is not None
    data, weighting = study.for_weighting()
    truth, released = estimators_for(masked, design, data, weighting if weighting.columns else None)
    return _comparison(run, study, truth).compare(released, SteeredColumns(), run.progress)


def _comparison(run: Run, study: Study, truth: TaylorEstimator | None) -> Comparison:
    selection = _selection(run, study, truth is not None)
    if study.link:
        main, row = study.link.main, study.link.row
        selection = selection.with_groupings(_selection(replace(run, notes=[]), main, True), row, main.design.psu[row])
    return Comparison(selection, truth, run.progress, _unprotected(study, truth))


@stage()
def _selection(run: Run, study: Study, has_design: bool) -> Selection:
    plan, link, psu = study.plan, study.link, None
    if has_design:
        psu = link.main.design.psu[link.row] if link else study.design.psu
    codes = [plan.existing.masked_stratum, plan.existing.masked_psu] if plan.existing else []
    selection = select_statistics(
        study.published,
        plan.precision,
        exclude=study.not_analysed,
        secret=set(study.withheld).difference(find_columns(study.data.columns, [name for name in codes if name])),
        meanings=study.meanings,
        original=study.data if study.protection else None,
        psu=psu,
        probes=not plan.existing,
    )
    run.note(*selection.notes)
    return selection


def _unprotected(study: Study, truth: TaylorEstimator | None) -> Unprotected | None:
    """Return the values before protection, with the weight that the plan's weighting would have given them."""
    if not (study.protection and truth):
        return None
    if study.weighting and not study.link:
        truth = TaylorEstimator(truth.design, fit_weighting(study.design.weight, study.data, study.plan.weighting))
    changed = [name for name in study.protection.changed if name in study.data]
    data = without_missing_codes(study.data, study.meanings, study.data.columns)
    return Unprotected(data, without_missing_codes(study.protection.coarse, study.meanings, changed), changed, truth)


def steered_columns(release: Release) -> SteeredColumns:
    """Return what the masking was steered to keep. Blind replicates override any earlier step."""
    if release.replicates and release.replicates.is_blind:
        return SteeredColumns(set(release.replicates.steered), release.replicates.steered_domains, blind=True)
    domains: dict[str, set[str]] = {}
    for step in release.steps:
        for name, columns in step.steered_domains.items():
            domains.setdefault(name, set()).update(columns)
    return SteeredColumns({name for step in release.steps for name in step.steered}, domains)
