"""The search among the maskings of one plan: which are run, how often, and which wins."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from math import log
from typing import Any

import numpy as np

from sdcaudit.attack.findings import NEARLY_ALL
from sdcaudit.audit.assessment import RANK, Status
from sdcaudit.errors import SdcauditError
from sdcaudit.plan.plan import Plan
from sdcaudit.tuning.candidates import AREA_CHECKS, Candidate, in_working_order
from sdcaudit.tuning.faults import faults_of
from sdcaudit.tuning.frontier import Option
from sdcaudit.tuning.trials import Task, Trial, Trials

# A neighbour that is this far past a limit did not fail by the luck of its draw.
_CLEARLY = 1.1


@dataclass(eq=False)
class CandidateDraws:
    """A candidate with its `draws` so far, or the `refusal` that stopped it.

    `hopeless` names the checks that it must fail, judging by its neighbour, each with the least strain it can have.
    """

    candidate: Candidate
    draws: list[Trial] = field(default_factory=list)
    refusal: SdcauditError | None = None
    hopeless: dict[str, float] = field(default_factory=dict)

    @property
    def shown(self) -> Trial:
        """The draw that stands for the option: the first of those with the worst verdict."""
        return max(self.draws, key=lambda draw: RANK[draw.verdict])

    @property
    def exposure(self) -> float:
        return 1.0 if (exposure := self.shown.value("exposure")) is None else exposure

    @property
    def cost(self) -> float:
        """The SE error, or, without statistics to compare, the loss of degrees of freedom."""
        error = self.shown.value("se_error")
        return 1 / (self.shown.value("effective_df") or 1e-9) if error is None else error

    @property
    def standing(self) -> tuple[int, bool, float, int]:
        """Sorts the best first: by verdict, whether it hides nothing, how far it misses, and its unmet checks."""
        trial = self.shown
        is_open = self.candidate.is_unmasked or self.exposure >= NEARLY_ALL
        hides_nothing = is_open and any(name in trial.unmet for name in AREA_CHECKS)
        miss = round(trial.miss, 2) + (self.candidate.is_unmasked and hides_nothing) * 1e6
        return RANK[trial.verdict], hides_nothing, miss, len(trial.unmet)

    def option(self) -> Option:
        label, method = self.candidate.label, self.candidate.method
        if not self.draws:
            unmet: dict[str, Status] = dict.fromkeys(self.hopeless, "fail")
            binding, strain = next(iter(self.hopeless.items()))
            return Option(
                label, method, "fail", binding, strain, None, None, None, None, None, None, draws=0, unmet=unmet
            )
        trial, precision = self.shown, self.shown.found.precision
        counted = [check for check in trial.found.checks if not check.waived] or trial.found.checks
        return Option(
            label=label,
            method=method,
            verdict=trial.verdict,
            binding=next(iter(trial.unmet), None) or max(counted, key=lambda check: check.strain).name,
            strain=max(check.strain for check in counted),
            exposure=trial.value("exposure"),
            se_error=trial.value("se_error"),
            steered_error=precision.se_error("steered") if precision else None,
            unsteered_error=precision.se_error("unsteered") if precision else None,
            least_df=trial.value("effective_df"),
            match_rate=trial.value("matches"),
            outsider_exposure=trial.value("outsider_exposure"),
            draws=len(self.draws),
            unmet={name: check.status for name, check in trial.unmet.items()},
            reasons={name: check.reason for name, check in trial.unmet.items()},
        )


class Search:
    """Finds the best masking of one plan.

    Every candidate is drawn with the first of the `seeds`, which is the release's own. The leader is then drawn with
    the others, to show that it did not pass by luck; if it falls behind, so is the next leader. Once the preferred
    method has passed, no other is tried unless the plan asks for the whole frontier. `given` is the plan before any
    remedy, and `partial` is told the options after each draw.
    """

    def __init__(
        self,
        trials: Trials,
        listed: list[Candidate],
        seeds: list[int],
        given: Plan,
        partial: Callable[[tuple[Option, ...]], None] = lambda options: None,
    ) -> None:
        self.trials, self.seeds, self.given, self.partial = trials, seeds, given, partial
        self.entries = {candidate: CandidateDraws(candidate) for candidate in listed}
        self.queue = [self.entries[candidate] for candidate in in_working_order(listed, given.tune.prefer)]
        self.untried = 0

    def on(self, trials: Trials) -> "Search":
        """Return the same search, from its start, on a mended plan."""
        return Search(trials, list(self.entries), self.seeds, self.given, self.partial)

    @property
    def tried(self) -> list[CandidateDraws]:
        return [entry for entry in self.entries.values() if entry.draws and not entry.refusal]

    def first(self) -> CandidateDraws | None:
        """Draw the candidate that is likely to hide most, or the next if it is refused."""
        for entry in self.queue:
            if not entry.draws and not entry.refusal:
                self.draw(entry)
            if not entry.refusal:
                return entry
        return None

    def confirm_preferred(self) -> CandidateDraws | None:
        """Draw the first option with the other seeds, until one fails, if it is of the preferred method."""
        entry = self.first()
        if entry is None or entry.candidate.method != self.given.tune.prefer:
            return None
        while entry.shown.verdict != "fail" and len(entry.draws) < len(self.seeds) and not entry.refusal:
            self.draw(entry, [(entry.candidate.masking, seed) for seed in self.seeds])
        return entry

    def run(self, *, for_nearest: bool = False) -> CandidateDraws:
        """Return the winner. With `for_nearest`, also draw those that cannot pass, but might come nearer than it."""
        most = min(entry.standing for entry in self.tried)[2] if for_nearest else 0.0
        sweep = self.given.tune
        preferred = [entry for entry in self.queue if entry.candidate.method == sweep.prefer]
        if not sweep.whole_frontier:
            self._draw_due(preferred, most)
            passing = any(entry in self.tried and self.is_final(entry) for entry in preferred)
            if passing and (leader := self._confirmed()) and leader in preferred and self.is_final(leader):
                self.untried = sum(not (entry.draws or entry.candidate.reserve) for entry in self.queue)
                return leader
        self._draw_due(self.queue, most)
        leader = self._confirmed()
        refusals = [entry.refusal for entry in self.entries.values() if entry.refusal]
        if leader is None or (refusals and all(entry.candidate.is_unmasked for entry in self.tried)):
            raise refusals[0]
        return leader

    def is_final(self, entry: CandidateDraws) -> bool:
        """Say whether an option passes, or leaves open only what the plan's owner must answer."""
        trial = entry.shown
        return trial.verdict == "pass" or (trial.verdict == "review" and not faults_of(trial))

    def _draw_due(self, entries: list[CandidateDraws], most_miss: float) -> None:
        for number, entry in enumerate(entries):
            ahead = [each for each in entries[number:] if self._is_due(each, most_miss)]
            if entry in ahead:
                self.draw(entry, [(each.candidate.masking, self.seeds[0]) for each in ahead])

    def _confirmed(self) -> CandidateDraws | None:
        """Draw the leader with every seed, unless it fails."""
        while self.tried:
            leader = self.leader()
            if leader.shown.verdict == "fail" or len(leader.draws) == len(self.seeds):
                return leader
            self.draw(leader, [(leader.candidate.masking, seed) for seed in self.seeds])
        return None

    def options(self) -> dict[CandidateDraws, Option]:
        """Return the table's rows. An option is efficient if no other both hides more and costs less."""
        places = np.array([(entry.exposure, entry.cost) for entry in self.tried])
        beaten = [((places <= place).all(axis=1) & (places < place).any(axis=1)).any() for place in places]
        efficient = [entry for entry, is_beaten in zip(self.tried, beaten, strict=True) if not is_beaten]
        listed = [entry for entry in self.entries.values() if (entry.draws or entry.hopeless) and not entry.refusal]
        return {
            entry: replace(entry.option(), efficient=entry in efficient, changes=self._changes(entry))
            for entry in listed
        }

    def draw(self, entry: CandidateDraws, ahead: Iterable[Task] = ()) -> None:
        outcome = self.trials.trial(entry.candidate.masking, self.seeds[len(entry.draws)], ahead)
        if isinstance(outcome, SdcauditError):
            entry.refusal = outcome
        else:
            entry.draws.append(outcome)
            self.partial(tuple(self.options().values()))

    def _changes(self, entry: CandidateDraws) -> dict[str, Any]:
        return _difference(self.given.to_dict(), replace(self.trials.plan, masking=entry.candidate.masking).to_dict())

    def _is_due(self, entry: CandidateDraws, most_miss: float) -> bool:
        """Say whether an entry is still to be drawn, as far as its neighbour's first draw tells."""
        candidate = entry.candidate
        if entry.draws or entry.refusal:
            return False
        other = next((each for each in self.queue if each.candidate.masking == candidate.neighbour), None)
        if other is None or other.refusal:
            return not candidate.reserve
        if candidate.reserve:
            is_needed = all(each.shown.verdict != "pass" for each in self.tried)
            return is_needed and bool(other.draws) and _weights_tell_too_much(other.draws[0])
        strains = _least_strains(other.draws[0], candidate) if other.draws else other.hopeless
        entry.hopeless = {name: x for name, x in strains.items() if name in candidate.no_better_in and x > _CLEARLY}
        return not entry.hopeless or sum(map(log, entry.hopeless.values())) < most_miss

    def leader(self) -> CandidateDraws:
        best = min(entry.standing for entry in self.tried)
        level = [entry for entry in self.tried if entry.standing == best]
        return min(
            level, key=lambda entry: (entry.candidate.method != self.given.tune.prefer, entry.cost, entry.exposure)
        )


def _difference(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """Return the values of `new` that `old` lacks. Tuning adds to a plan, and removes nothing."""
    changed = {key: value for key, value in new.items() if old.get(key) != value}
    return {key: _difference(old.get(key, {}), x) if isinstance(x, dict) else x for key, x in changed.items()}


def _weights_tell_too_much(trial: Trial) -> bool:
    """Where only the released columns give too much away, more masking does not help."""
    limits = [check.limit for name, check in trial.unmet.items() if name in AREA_CHECKS]
    return bool(limits) and (trial.found.attack.replicate_exposure or 0) > min(limits)


def _least_strains(neighbour: Trial, candidate: Candidate) -> dict[str, float]:
    """Return a lower bound on each check's strain under a candidate, from a draw of its neighbour.

    Clustering the weights places the records that a swap left where they were, so exposure grows with their number.
    """
    by_clusters = (neighbour.found.attack.finding("blind_clustering").exposure or 0.0) * candidate.more_stayers
    return {
        check.name: max(check.strain, min(by_clusters, 1) / max(check.limit, 1e-9) * (check.name in AREA_CHECKS))
        for check in neighbour.found.checks
        if not check.waived
    }
