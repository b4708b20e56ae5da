"""From a study to a release: mask the design, make replicate weights, redo the weighting, shuffle the rows."""

from dataclasses import replace

import numpy as np

from sdcaudit.columns import full_weight
from sdcaudit.design import Replicates
from sdcaudit.errors import UsageError
from sdcaudit.files.limits import check_size
from sdcaudit.masking.companion import Companion
from sdcaudit.masking.job import Job
from sdcaudit.masking.methods import MaskingStep, add_noise, run_job
from sdcaudit.masking.step import OPTIONS
from sdcaudit.masking.weight_noise import Blur, blur_weight
from sdcaudit.plan.plan import Plan
from sdcaudit.release.households import open_households
from sdcaudit.release.release import Release
from sdcaudit.release.shuffling import shuffle_records
from sdcaudit.release.study import Study
from sdcaudit.replication.methods import make_replicates
from sdcaudit.replication.weighting.reweight import Weighting, reweight
from sdcaudit.results import Progress
from sdcaudit.seeds import stream


def build_release(study: Study, plan: Plan, seed: int, progress: Progress) -> Release:
    """Blur the weight if the plan says so, run its masking steps in order, and make the replicate weights."""
    job, steps = _first_job(study, plan, seed, progress), []
    blur = None
    if plan.release.weight_noise:
        blur = blur_weight(replace(job, step=_steps(plan)[-1]), plan.release.weight_noise)
        job = replace(job, tables=[table.blurred(blur.factor) for table in job.tables])
    for number, step in enumerate(_steps(plan)):
        progress("Masking", 0.0)
        steps.append(run_job(replace(job, step=step, rng=stream(seed, f"masking {number}"))))
        job = replace(job, design=steps[-1].design)

    replicates = steps[-1].replicates or _replicate(job, plan, stream(seed, "replication"), blur)
    release = shuffle_records(study, seed)
    if blur:
        steps[-1] = blur.told(steps[-1])
        release.data[study.weight] = replicates.weight
        release = replace(release, changed=release.changed | {study.weight})
    return replace(release, replicates=replicates, steps=tuple(steps))


def _first_job(study: Study, plan: Plan, seed: int, progress: Progress) -> Job:
    data, design, hidden = study.published, study.design, study.not_analysed
    main = Companion(data, full_weight(data, study.weight), None, hidden, design.weight, study.for_weighting(plan))
    return Job(
        design,
        data,
        MaskingStep(method="none"),
        stream(seed, "weight noise"),
        hidden,
        progress,
        first=plan.precision.imputed_columns(data.columns),
        tables=[main],
        household=open_households(study, plan),
        replication=plan.replication,
    )


def _steps(plan: Plan) -> list[MaskingStep]:
    """Return the plan's steps. One that names no domains of its own takes those on which precision is judged."""
    if any(step.method == "blind" for step in plan.masking[:-1]):
        raise UsageError("Method blind makes the replicate weights, so no step can follow it.", "Put it last.")
    if len(plan.masking) > 1 and plan.masking[-1].method == "blind" and "noise" in (s.method for s in plan.masking):
        raise UsageError("Method noise does not apply to blind replicates, which have their own.", "Leave it out.")
    steps = plan.masking or (MaskingStep(method="none"),)
    return [
        step.model_copy(update={"domains": step.domains or plan.precision.domains})
        if "domains" in OPTIONS[step.method]
        else step
        for step in steps
    ]


def _replicate(job: Job, plan: Plan, rng: np.random.Generator, blur: Blur | None) -> Replicates:
    """Replicate the masked design, and redo the weighting in each replicate."""
    job.progress("Making replicate weights", 0.0)
    replicates = make_replicates(job.design, plan.replication, rng, job.data)
    check_size(job.design.n_records, replicates.n_replicates)
    for step in plan.masking:
        replicates = add_noise(replicates, job.data, step, rng)
    data, weighting = job.tables[0].weighting or (job.data, plan.weighting)
    replicates = reweight(replicates, data, weighting)
    if not blur:
        return replicates
    replicates = replace(replicates, weight=replicates.weight * blur.factor, base=replicates.base * blur.factor)
    calibration = weighting.model_dump(include={"household", "poststratify", "rake", "greg"})
    return reweight(replicates, data, Weighting(**calibration))
