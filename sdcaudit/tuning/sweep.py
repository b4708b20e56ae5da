"""Find the release that meets the policy at the least cost: search the maskings, and mend what none of them can."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from sdcaudit.audit.stage import Run
from sdcaudit.errors import Cancelled, UsageError
from sdcaudit.files.source import Source
from sdcaudit.plan.plan import Plan
from sdcaudit.seeds import stream
from sdcaudit.tuning.candidates import PRECISION_CHECKS, candidates, own_candidate
from sdcaudit.tuning.faults import faults_of
from sdcaudit.tuning.frontier import Frontier, Option
from sdcaudit.tuning.remedies import PlanRemedies
from sdcaudit.tuning.search import CandidateDraws, Search
from sdcaudit.tuning.trials import Trial, Trials
from sdcaudit.tuning.workers import open_workers

_MOST_ROUNDS = 3


def sweep(
    run: Run,
    source: Source,
    seed: int,
    *,
    partial: Callable[[tuple[Option, ...]], None] = lambda options: None,
    jobs: int | None = None,
    dask: str | None = None,
) -> tuple[Plan, Trial, Frontier]:
    """Return the plan with the chosen masking and remedies, the draw that stands for it, and all that was tried."""
    plan = run.plan
    if plan.existing:
        raise UsageError("A release made elsewhere has no masking to tune.", "Remove [existing], or run audit.")
    seeds = [seed, *stream(seed, "sweep").integers(2**63, size=plan.tune.seeds - 1).tolist()]
    with open_workers(jobs, dask) as workers:
        trials = Trials(run, source, seed, workers)
        # A series has the masking of its first release, and another masking would lose a privacy guarantee.
        is_free = trials.study.truth is not None and not plan.series.follows and not plan.has_epsilon
        listed = candidates(plan, trials.study.design) if is_free else [own_candidate(plan)]
        tuning = Tuning(Search(trials, listed, seeds, plan, partial), PlanRemedies())
        try:
            winner, stopped = tuning.run(), False
        except (Cancelled, KeyboardInterrupt):
            if not tuning.search.tried:
                raise
            winner, stopped = tuning.search.leader(), True
    search = tuning.search
    options = search.options()
    refusals = {entry.candidate.label: entry.refusal for entry in search.entries.values() if entry.refusal}
    frontier = Frontier(
        options=tuple(options.values()),
        chosen=options[winner],
        seeds=len(seeds),
        refused={label: f"{error.cause} {error.remedy}" for label, error in refusals.items()},
        inputs=trials.study.checksums(),
        remedies=tuple(tuning.remedies.tried),
        stopped=stopped,
        recodings=tuple(tuning.remedies.recodings),
        untried=search.untried,
    )
    return replace(search.trials.plan, masking=winner.candidate.masking), winner.shown, frontier


@dataclass(eq=False)
class Tuning:
    """The `search` on the plan as it has been mended so far. It always holds the best that has been found."""

    search: Search
    remedies: PlanRemedies

    def run(self) -> CandidateDraws:
        """Return the winner. Data is changed only where no masking passes without that."""
        unmended = self.search.trials
        self._mend_what_no_masking_can()
        winner = self.search.run()
        for _ in range(_MOST_ROUNDS):
            if self.search.is_final(winner) or not (entry := self._most_promising()) or not self._mend(entry):
                break
            winner = self.search.run()
        if winner.shown.verdict == "pass":
            return self._with_fewer_drops(unmended, winner)
        return self.search.run(for_nearest=True) if winner.shown.verdict == "fail" else winner

    def _mend_what_no_masking_can(self) -> None:
        """Such faults are mended before other maskings are tried. A later draw may show one that the first did not."""
        if first := self.search.first():
            self._mend(first, lasting_only=True)
        for _ in range(2 * _MOST_ROUNDS):
            if not (entry := self.search.confirm_preferred()) or not self._mend(entry, lasting_only=True):
                break

    def _with_fewer_drops(self, unmended: Trials, winner: CandidateDraws) -> CandidateDraws:
        """Return the winner of a plan that drops fewer columns, if there is one that passes too."""
        if steps := self.remedies.give_back(unmended, winner.candidate.masking):
            lighter = self.search.on(steps[-1].trials)
            if (its_winner := lighter.run()).shown.verdict == "pass":
                self.search = lighter
                self.remedies.take_instead(steps)
                return its_winner
        return winner

    def _mend(self, entry: CandidateDraws, *, lasting_only: bool = False) -> bool:
        """Go on with each better plan that remedies give for this masking, and say whether there was one."""
        before = self.search.trials
        for trials in self.remedies.mend(before, entry.shown, lasting_only=lasting_only):
            mended = self.search.on(trials)
            mended.draw(mended.entries[entry.candidate])
            self.search = mended  # Not before it has a draw, since a stop returns its best.
        return self.search.trials is not before

    def _most_promising(self) -> CandidateDraws | None:
        """Return, of the maskings with the fewest unmet checks that no remedy addresses, the one that hides most."""
        ranked = []
        for entry in self.search.tried:
            faults = faults_of(entry.shown)
            if faults and not (entry.candidate.is_unmasked and len(self.search.entries) > 1):
                beyond = set(PRECISION_CHECKS).intersection(entry.shown.unmet) - {fault.check for fault in faults}
                ranked.append(((len(beyond), entry.shown.found.attack.replicate_exposure or 0.0), entry))
        return min(ranked, key=lambda pair: pair[0])[1] if ranked else None
