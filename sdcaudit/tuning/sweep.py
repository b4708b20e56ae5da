"""Find the release that meets the policy at the least cost: race the maskings, and mend what none of them can."""

from dataclasses import replace

from sdcaudit.audit.examination import Examination
from sdcaudit.audit.outcome import Outcome
from sdcaudit.audit.pipeline import Run
from sdcaudit.errors import UsageError
from sdcaudit.files.source import Source
from sdcaudit.plan.plan import Plan
from sdcaudit.release.preparing import prepare_study
from sdcaudit.results import Progress, no_progress
from sdcaudit.seeds import stream
from sdcaudit.tuning.candidates import PRECISION_CHECKS, candidates
from sdcaudit.tuning.frontier import Frontier, Remedy
from sdcaudit.tuning.race import Entry, Race
from sdcaudit.tuning.remedies import Mender, faults_of
from sdcaudit.tuning.trials import Bench, Trial
from sdcaudit.tuning.workers import Workers, open_workers

_MOST_ROUNDS = 3
_OTHER_SEED = (
    "The first draw of this masking fared better. The figures and the plan's seed are those of its worst draw."
)


def sweep(
    source: Source, plan: Plan, seed: int, progress: Progress, *, jobs: int | None = None, dask: str | None = None
) -> tuple[Plan, Frontier]:
    """Return the plan with the chosen masking and remedies, and all that was tried."""
    race, winner, frontier = _search(source, plan, seed, progress, jobs, dask)
    return replace(race.bench.study.plan, masking=winner.candidate.masking), frontier


def tune(
    source: Source, plan: Plan, seed: int, progress: Progress, *, jobs: int | None = None, dask: str | None = None
) -> tuple[Outcome, Frontier]:
    """Return the audit of the chosen option, which is the draw that its row shows, and all that was tried."""
    race, winner, frontier = _search(source, plan, seed, progress, jobs, dask)
    study, trial = race.bench.study, winner.shown
    chosen = replace(study.plan, masking=winner.candidate.masking)
    run = Run(source, chosen.without_baseline(), trial.seed, progress)
    if trial.release is not None:
        study.notes += trial.notes
        run.look = _with_figures(run.published(study, trial.release), trial)
        bare = next((each.draws[0] for each in race.runners if each.candidate.is_unmasked and each is not winner), None)
        if bare and bare.release is not None:
            unmasked = replace(
                run.look, release=bare.release, plan=replace(chosen, masking=()), label="Unmasked weights"
            )
            run.unmasked = _with_figures(unmasked, bare)
    outcome = run.audit()
    notes = (*outcome.notes, *[_OTHER_SEED] * (trial.seed != seed))
    return replace(
        outcome, command="tune", headline=frontier.headline, plan=chosen, notes=notes, release=None
    ), frontier


def _search(
    source: Source, plan: Plan, seed: int, progress: Progress, jobs: int | None, dask: str | None
) -> tuple[Race, Entry, Frontier]:
    if plan.existing:
        raise UsageError("A release made elsewhere has no masking to tune.", "Remove [existing], or run audit.")
    study = prepare_study(source, plan, seed, progress)
    if study.truth is None:
        raise UsageError("The plan names no strata or PSUs, so there is nothing to mask.", "Name them under [design].")
    seeds = [seed, *stream(seed, "sweep").integers(2**63, size=plan.tune.seeds - 1).tolist()]
    remedies: list[Remedy] = []
    with open_workers(jobs, dask) as workers:
        race = Race(Bench(study, workers, progress), candidates(plan, study.design), seeds)
        race, winner = _mend_and_run(race, _mender(source, seed, workers, progress, remedies))
    options = race.options()
    refusals = {entry.candidate.label: entry.refusal for entry in race.entries.values() if entry.refusal}
    reasons = {label: f"{error.cause} {error.remedy}" for label, error in refusals.items()}
    inputs = source.checksums()
    for table in study.linked.values():
        inputs |= table.source.checksums() if table.source else {}
    return (
        race,
        winner,
        Frontier(tuple(options.values()), options[winner], len(seeds), reasons, inputs, tuple(remedies)),
    )


def _mender(source: Source, seed: int, workers: Workers, progress: Progress, tried: list[Remedy]) -> Mender:
    return Mender(lambda plan: Bench(prepare_study(source, plan, seed, no_progress), workers, progress), tried)


def _mend_and_run(race: Race, mender: Mender) -> tuple[Race, Entry]:
    """Data is changed only where no masking passes without that: at once for a column that leaks by itself."""

    def mended(entry: Entry, *, lasting_only: bool = False) -> Race:
        bench = mender.mend(race.bench, entry.candidate.masking, entry.shown, lasting_only=lasting_only)
        return race if bench is race.bench else Race(bench, list(race.entries), race.seeds)

    unmended = race.bench
    if opener := race.opener():
        race = mended(opener, lasting_only=True)
    winner = race.run()
    for _ in range(_MOST_ROUNDS):
        patient = _most_promising(race)
        if winner.shown.verdict == "pass" or patient is None or (following := mended(patient)) is race:
            break
        race, winner = following, following.run()
    if winner.shown.verdict == "pass" and (steps := mender.spare(unmended, winner.candidate.masking, race.seeds[0])):
        lighter = Race(steps[-1].bench, list(race.entries), race.seeds)
        if (its_winner := lighter.run()).shown.verdict == "pass":
            race, winner = lighter, its_winner
            mender.take_instead(steps)
    return race, race.run(for_nearest=True) if winner.shown.verdict == "fail" else winner


def _most_promising(race: Race) -> Entry | None:
    """Return, of the maskings with the fewest unmet checks that no remedy addresses, the one that hides most."""
    ranked = []
    for entry in race.runners:
        faults = [fault for fault in faults_of(entry.shown, race.bench.study.plan) if fault.remedies]
        if faults and not entry.candidate.is_unmasked:
            beyond = set(PRECISION_CHECKS).intersection(entry.shown.unmet) - {fault.check for fault in faults}
            ranked.append(((len(beyond), entry.shown.found.attack.replicate_exposure or 0.0), entry))
    return min(ranked, key=lambda pair: pair[0])[1] if ranked else None


def _with_figures(look: Examination, trial: Trial) -> Examination:
    """Hand an examination what a trial has worked out already."""
    look.attack, look.geography, look.judged = trial.found.attack, trial.geography, trial.found
    return look
