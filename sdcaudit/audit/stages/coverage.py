"""The coverage study of a release: its masking is redone on samples drawn from the file."""

from dataclasses import replace

from sdcaudit.audit.stage import Run, stage
from sdcaudit.audit.stages.precision import steered_columns
from sdcaudit.audit.stages.release import MASKING
from sdcaudit.columns import full_weight
from sdcaudit.design import Replicates
from sdcaudit.estimation.meanings import numeric_codes
from sdcaudit.estimation.statistics import usable_variables
from sdcaudit.masking.tables import ReleasedTable
from sdcaudit.precision.coverage import CoverageResult, Sample, choose_statistics, study_coverage
from sdcaudit.release.making import first_job, mask_job
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.replication.weighting.reweight import Weighting
from sdcaudit.results import no_progress
from sdcaudit.seeds import stream


@stage(*MASKING, share=0.8)
def measure_coverage(run: Run, study: Study, release: Release, seed: int) -> CoverageResult | None:
    """Run the study if the plan asks for it. Each sample keeps the final weights: the weighting is not redone."""
    plan = run.plan
    if not plan.precision.coverage or not release.steps:
        return None
    job, rng = first_job(study, plan, seed, no_progress), stream(seed, "coverage")
    steered = steered_columns(release)
    domains = {name: held for name, held in steered.domains.items() if name in job.data}
    prepared, meanings = job.tables[0].prepared, study.meanings
    variables = usable_variables(prepared, job.withheld)
    codes = numeric_codes(prepared, meanings, variables)
    data, kinds = choose_statistics(prepared, variables, steered.columns, domains, codes)
    if not kinds:
        run.note("Coverage was not measured, since the release has no variables to estimate.")
        return None
    # The samples are of the main table alone, so the masking must not name the columns of linked ones.
    on_main = [table for table in job.tables if table.row is None]
    named = {"variables", "domains"} if plan.linked else set()
    steps = [
        step.model_copy(update={key: tuple(n for n in getattr(step, key) if n in job.data) for key in named})
        for step in plan.masking
    ]
    alone = replace(plan, linked=(), masking=tuple(steps))

    def masked(sample: Sample) -> Replicates:
        drawn = job.data.take(sample.rows).reset_index(drop=True)
        weights = [table.weight[sample.rows] for table in on_main]
        tables = [
            ReleasedTable(drawn, each, None, job.withheld, each, (drawn, Weighting()), meanings=meanings)
            for each in weights
        ]
        again = replace(job, design=sample.design, data=drawn, tables=tables, household=sample.household, rng=rng)
        return mask_job(again, alone, int(rng.integers(2**63))).replicates

    design = replace(job.design, weight=full_weight(job.data, study.weight))
    runs = plan.precision.coverage
    return study_coverage(data, design, kinds, masked, runs, rng, household=job.household, progress=run.progress)
