"""From a study to a release: mask the design, make replicate weights, redo the weighting, shuffle the rows."""

from dataclasses import replace
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np

from sdcaudit.design import Replicates
from sdcaudit.files.limits import check_size
from sdcaudit.masking.job import Job, run_job
from sdcaudit.masking.result import MaskingResult
from sdcaudit.masking.step import MaskingStep, check_order
from sdcaudit.masking.weight_noise import blur_weight
from sdcaudit.plan.plan import Plan
from sdcaudit.release.release import Release
from sdcaudit.release.replicates.households import design_with_households, public_households
from sdcaudit.release.replicates.stated_df import with_stated_df
from sdcaudit.release.replicates.tables import released_tables, with_replicates
from sdcaudit.release.series.earlier import with_earlier_releases
from sdcaudit.release.shuffle import shuffle_records
from sdcaudit.release.study import Study
from sdcaudit.replication.methods import make_replicates
from sdcaudit.replication.schemes.populations import populate
from sdcaudit.replication.weighting.reweight import own_calibration, reweight
from sdcaudit.results import Progress
from sdcaudit.seeds import stream
from sdcaudit.series.carry_over.compatibility import check_can_follow, check_stays_hidden, is_private
from sdcaudit.series.carry_over.pseudo_psus import follow_pseudo_psus
from sdcaudit.series.opening import Series


class MaskedJob(NamedTuple):
    """The `job` as the masking left it, what each step did, and the replicates, also before any weighting."""

    job: Job
    steps: tuple[MaskingResult, ...]
    replicates: Replicates
    unweighted: Replicates | None


def prepare_masking(study: Study, plan: Plan, progress: Progress) -> Any:
    """Do the work that the plan's masking shares between all seeds, if there is any. `build_release` can take it."""
    step, *others = _steps(plan)
    if others or not step.kind.prepare or plan.release.weight_noise or plan.series.follows:
        return None
    return resolve_name(step.kind.prepare)(replace(first_job(study, plan, 0, progress), step=step))


def build_release(study: Study, plan: Plan, seed: int, progress: Progress, prepared: Any = None) -> Release:
    """Mask the design, shuffle the rows, and give every weight its replicates."""
    job = replace(first_job(study, plan, seed, progress), prepared=prepared)
    series = study.series if plan.series.follows else None  # The unmasked release, made for comparison, follows none.
    if series:
        check_can_follow(series, plan)
        released = [name for table in study.tables for name in table.public_columns]
        check_stays_hidden(series, plan, released)
        job = with_earlier_releases(job, study, series)
    job, steps, replicates, unweighted = mask_job(job, plan, seed, series)
    if steps[-1].replicates:
        replicates = with_stated_df(replicates, study.design, job.tables, by_domain=not is_private(plan))
    release = replace(shuffle_records(study, seed), steps=steps)
    return with_replicates(release, study, job.tables, replicates, unweighted)


def mask_job(job: Job, plan: Plan, seed: int, series: Series | None = None) -> MaskedJob:
    """Blur the weight if the plan says so, run its masking steps in order, and make the replicate weights."""
    blur, last = None, _steps(plan)[-1]
    if plan.release.weight_noise:
        blur = blur_weight(replace(job, step=last), plan.release.weight_noise)
        job = replace(job, tables=blur.apply(job.tables))
    if series and not last.kind.makes_replicates:
        steps, unweighted = follow_pseudo_psus(replace(job, rng=stream(seed, "masking")), _steps(plan), series)
    else:
        steps, unweighted = _run_steps(job, plan, seed), None
    job = replace(job, design=steps[-1].design)

    assert job.tables[0].weighting is not None
    (data, weighting), rng = job.tables[0].weighting, stream(seed, "replication")
    calibration = own_calibration(weighting).model_copy(update={"household": weighting.household})
    if (replicates := steps[-1].replicates) is None:
        unweighted = unweighted or _replicate(job, plan, rng)
        replicates = reweight(unweighted, data, weighting)
        if blur:
            blurred = replace(replicates, weight=job.tables[0].weight, base=replicates.base * blur.factor)
            replicates = reweight(blurred, data, calibration)
    elif plan.replication.method == "fpbb":
        unweighted = populate(replicates, plan.replication.draws, rng)
        replicates = reweight(unweighted, data, calibration)
    if blur:
        steps[-1] = blur.noted_in(steps[-1])
    return MaskedJob(job, tuple(steps), replicates, unweighted)


def first_job(study: Study, plan: Plan, seed: int, progress: Progress) -> Job:
    """Return what the first masking step starts from."""
    return Job(
        design_with_households(study),
        study.published,
        MaskingStep(method="none"),
        stream(seed, "weight noise"),
        study.not_analysed,
        progress,
        first=plan.precision.imputed_columns(study.published.columns),
        tables=released_tables(study),
        household=public_households(study),
        replication=plan.replication,
    )


def _steps(plan: Plan) -> list[MaskingStep]:
    """Return the plan's steps. One that names no domains of its own takes those on which precision is judged."""
    check_order(plan.masking)
    steps = plan.masking or (MaskingStep(method="none"),)
    of_tables = tuple(name for table in plan.linked for name in table.domains)
    return [
        step.model_copy(update={"domains": plan.precision.domains + of_tables * step.kind.makes_replicates})
        if step.kind.takes("domains") and not step.domains
        else step
        for step in steps
    ]


def _run_steps(job: Job, plan: Plan, seed: int) -> list[MaskingResult]:
    results: list[MaskingResult] = []
    for number, step in enumerate(_steps(plan)):
        job.progress("Masking", 0.0)
        results.append(run_job(replace(job, step=step, rng=stream(seed, f"masking {number}"))))
        job = replace(job, design=results[-1].design)
    return results


def _replicate(job: Job, plan: Plan, rng: np.random.Generator) -> Replicates:
    """Make the replicate weights of the masked design, before any weighting."""
    job.progress("Making replicate weights", 0.0)
    drawn = job.tables[0].weight != 0 if plan.weighting.phase2 else None
    replicates = make_replicates(job.design, plan.replication, rng, job.data, second_phase=drawn)
    check_size(job.design.n_records, replicates.n_replicates)
    for step in plan.masking:
        if change := step.kind.changes_replicates:
            replicates = resolve_name(change)(replicates, job.data, step, rng)
    return replicates
