"""Run the pipeline over many maskings and seeds, and choose the one that meets the policy at the least cost."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from sdcaudit.audit.assessment import Check, Status
from sdcaudit.audit.examination import Examination
from sdcaudit.audit.policy import verdict_of
from sdcaudit.audit.stages.identifying import fit_of
from sdcaudit.errors import DataError, SdcauditError, UsageError, counted
from sdcaudit.files.source import Source
from sdcaudit.plan.plan import Plan
from sdcaudit.release.making import build_release
from sdcaudit.release.preparing import prepare_study
from sdcaudit.release.study import Study
from sdcaudit.results import Progress, no_progress
from sdcaudit.seeds import stream
from sdcaudit.tuning.candidates import Masking, candidates, label_of
from sdcaudit.tuning.frontier import Frontier, Option

_WORST_FIRST: tuple[Status, ...] = ("fail", "review", "pass")
# A trial holds a few copies of the data, so workers are limited to what fits in about this many values.
_VALUES_IN_MEMORY = 200_000_000


@dataclass(frozen=True)
class Trial:
    """One masking under one seed."""

    checks: tuple[Check, ...]
    steered_error: float | None
    unsteered_error: float | None


def sweep(
    source: Source, plan: Plan, seed: int, progress: Progress, *, jobs: int | None = None, dask: str | None = None
) -> tuple[Plan, Frontier]:
    """Return the plan with the chosen masking, and every option tried. The first draw of each uses `seed` itself."""
    if plan.existing:
        raise UsageError("A release made elsewhere has no masking to tune.", "Remove [existing], or run audit.")
    study = prepare_study(source, plan, seed, progress)
    if study.truth is None:
        raise UsageError("The plan names no strata or PSUs, so there is nothing to mask.", "Name them under [design].")
    if plan.risk:
        fit_of(study, progress)
    maskings = candidates(plan, study.design)
    seeds = [seed, *stream(seed, "sweep").integers(2**63, size=plan.tune.seeds - 1).tolist()]
    tasks = [(replace(plan.without_baseline(), masking=masking), each) for masking in maskings for each in seeds]
    outcomes = _run_all(study, tasks, progress, jobs, dask)

    tried: list[tuple[Option, Masking]] = []
    refused: dict[str, SdcauditError] = {}
    for index, masking in enumerate(maskings):
        draws = outcomes[index * len(seeds) : (index + 1) * len(seeds)]
        if errors := [draw for draw in draws if isinstance(draw, SdcauditError)]:
            refused[label_of(masking)] = errors[0]
        else:
            tried.append((_summarise(masking, [draw for draw in draws if isinstance(draw, Trial)]), masking))
    if len(tried) <= 1 and refused:
        raise next(iter(refused.values()))
    options = _mark_efficient([option for option, _ in tried])
    best = min(range(len(options)), key=lambda index: _rank(options[index]))
    reasons = {label: f"{error.cause} {error.remedy}" for label, error in refused.items()}
    frontier = Frontier(options, options[best], len(seeds), reasons, source.checksums())
    return replace(plan, masking=tried[best][1]), frontier


def run_trial(study: Study, plan: Plan, seed: int) -> Trial | SdcauditError:
    """Judge one masking in memory. A refusal is returned, not raised, so that the other trials go on."""
    try:
        found = Examination(study, build_release(study, plan, seed, no_progress), plan, seed).judged
    except SdcauditError as error:
        return error
    assert found.precision is not None
    return Trial(found.checks, found.precision.se_error("steered"), found.precision.se_error("unsteered"))


def _run_all(
    study: Study,
    tasks: list[tuple[Plan, int]],
    progress: Progress,
    jobs: int | None,
    dask: str | None,
) -> list[Trial | SdcauditError]:
    import joblib

    workers = jobs or max(1, min(joblib.cpu_count(), len(tasks), _VALUES_IN_MEMORY // study.data.size // 10))
    stage = f"Running {len(tasks)} trials"
    progress(stage, 0.0)
    outcomes = []
    with _backend(dask):
        run = joblib.Parallel(n_jobs=(jobs or -1) if dask else workers, return_as="generator", batch_size=1)
        for outcome in run(joblib.delayed(run_trial)(study, plan, seed) for plan, seed in tasks):
            outcomes.append(outcome)
            progress(stage, len(outcomes) / len(tasks))
    return outcomes


@contextmanager
def _backend(scheduler: str | None) -> Iterator[None]:
    """Send joblib's work to the Dask scheduler at this address, if there is one."""
    if scheduler is None:
        yield
        return
    import joblib

    try:
        from distributed import Client
    except ImportError:
        raise UsageError("Dask is not installed.", 'In the sdcaudit folder, run: pip install ".[dask]"') from None
    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError):
        raise DataError(f"No Dask scheduler answers at {scheduler}.", "Check the address, and that it runs.") from None
    with client, joblib.parallel_config(backend="dask"):
        try:
            threads = joblib.effective_n_jobs(-1)  # Waits a little for a cluster that starts workers on demand.
        except TimeoutError:
            threads = 0
        if threads < 2:  # joblib would quietly do all the work here.
            raise DataError(
                f"The Dask cluster at {scheduler} has {counted(threads, 'worker thread')}, and a sweep needs two.",
                "Start more workers, or run without the cluster.",
            )
        yield


def _summarise(masking: Masking, trials: list[Trial]) -> Option:
    checks = [check for trial in trials for check in trial.checks]

    def mean_of(name: str) -> float | None:
        return _mean([check.value for check in checks if check.name == name])

    counted = [check for check in checks if not check.waived] or checks
    binding = max(counted, key=lambda check: (-_WORST_FIRST.index(check.status), check.strain))
    return Option(
        label=label_of(masking),
        method=masking[-1].method,
        verdict=min((verdict_of(trial.checks) for trial in trials), key=_WORST_FIRST.index),
        binding=binding.name,
        strain=max(check.strain for check in counted),
        exposure=mean_of("exposure"),
        se_error=mean_of("se_error"),
        steered_error=_mean([trial.steered_error for trial in trials]),
        unsteered_error=_mean([trial.unsteered_error for trial in trials]),
        least_df=mean_of("effective_df"),
        match_rate=mean_of("matches"),
    )


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None


def _rank(option: Option) -> tuple[int, float, float]:
    """Order the options: by verdict; then failures by how far they miss, and the others by their cost."""
    miss = round(option.strain, 2) if option.verdict == "fail" else 0.0
    return -_WORST_FIRST.index(option.verdict), miss, _place(option)[1]


def _place(option: Option) -> tuple[float, float]:
    """Return exposure and cost. Without statistics to compare, the cost is the loss of degrees of freedom."""
    cost = 1 / (option.least_df or 1e-9) if option.se_error is None else option.se_error
    return 1.0 if option.exposure is None else option.exposure, cost


def _mark_efficient(options: list[Option]) -> tuple[Option, ...]:
    places = np.array([_place(option) for option in options])
    beaten = [((places <= place).all(axis=1) & (places < place).any(axis=1)).any() for place in places]
    return tuple(replace(option, efficient=not is_beaten) for option, is_beaten in zip(options, beaten, strict=True))
