"""The learning intruder: is any function of the released columns nearly constant in a PSU, and different between them?

It is told the PSU of half the households and scored on the rest, so it is a worst case. But what it finds at a high
exposure is a recipe that an outsider can guess: a ratio, a crossing, some digits of an id. See attack/learning/.
"""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sdcaudit.arrays import FloatArray, IntArray, cross
from sdcaudit.attack.case import Case
from sdcaudit.attack.clustering.patterns import sample_rows
from sdcaudit.attack.context import Context
from sdcaudit.attack.findings import NOTICEABLE, Finding, Intruder, Trial, with_weight
from sdcaudit.attack.learning.lesson import Lesson, draw_lesson
from sdcaudit.attack.learning.search import Leak, narrowed, search
from sdcaudit.attack.learning.views import View
from sdcaudit.attack.remedies import with_remedies
from sdcaudit.attack.scoring.judge import Judge
from sdcaudit.errors import listing

FEWEST_RECORDS = 10_000
RECORDS_PER_PSU = 30
MOST_PSUS = 2000
SMALLEST_PSU = 4

ADVICE = "No masking of the replicate weights changes this. Drop, renumber or coarsen a column, or blur the weight."
JOINT_CODES = Intruder("joint_codes", "Columns read together", "released columns", ADVICE)
LEARNING = Intruder("learning", "Learning from the columns", "released columns", ADVICE, worst_case=True)
UNLOCKING = Intruder(
    "unlocking",
    "Learning inside the clusters",
    "replicates",
    "Use blind replicates, which have no clusters, or drop or coarsen these columns.",
    worst_case=True,
)


@dataclass(frozen=True, eq=False)
class Learnt:
    """The two findings, and the best learner's outcome. `input_rows` are the records of its `lesson`."""

    code: Finding | None
    learning: Finding
    input_rows: IntArray | None = None
    lesson: Lesson | None = None
    chances: FloatArray | None = None


def joint_codes(case: Case) -> Finding | None:
    """An outsider crosses columns, or parts of them. This needs no truth, and is reported if it takes more than one."""
    return case.shared(_learnt).code


def learning(case: Case) -> Finding:
    return case.shared(_learnt).learning


def unlocking(case: Case) -> Finding | None:
    """An insider adds the clusters to what was learnt. A few values can part the few PSUs of a combined cluster.

    Any data tells a little of its areas, and so do masked clusters; each is judged apart. This reports the two only
    where together they place far more than two independent tries would.
    """
    learnt = case.shared(_learnt)
    lesson, chances = learnt.lesson, learnt.chances
    if lesson is None or chances is None or not case.has_clusters:
        return None
    places = pd.Index(_input_rows(case)).get_indexer(learnt.input_rows)
    clusters = cross(np.where(places >= 0, case.whole.clusters[places], -1))
    if (places < 0).any() or clusters.max() >= len(lesson.known) / 4:
        return None
    counts = np.zeros((clusters.max() + 1, len(lesson.sizes)), dtype=np.float32)
    np.add.at(counts, (clusters[lesson.known], lesson.psu[lesson.known]), 1)
    groups = ((chances + 1e-12) * (counts[clusters[lesson.tested]] + 0.1) / (lesson.sizes + 1)).argmax(axis=1)
    judge, rng = case.whole.judge.take(places[lesson.tested]), np.random.default_rng(case.context.seed)
    trial = Trial.of_guesses(groups, judge, rng)
    apart = 1 - (1 - judge.exposure(clusters[lesson.tested], rng)) * (1 - (learnt.learning.exposure or 0))
    if trial.exposure < apart + 2 * NOTICEABLE:
        return None
    columns = learnt.learning.columns
    text = f"An insider who has learnt from the columns, chiefly {listing(columns)}, and adds the clusters, {trial}."
    return replace(UNLOCKING.scored(trial, text), groups=None, columns=columns)


INTRUDERS = (joint_codes, learning, unlocking)


def _input_rows(case: Case) -> IntArray:
    rows, given = case.whole.ratios.rows, case.context.input_rows
    return rows if given is None else given[rows]


def _learnt(case: Case) -> Learnt:
    """Draw the records by their place in the input, so that every masking of one study gets the same answer."""
    whole, context = case.whole, case.context
    if whole.psu is None:
        return Learnt(None, LEARNING.reports("not applicable", "It is told the PSU of half the records."))
    sizes = np.bincount(whole.psu)
    if len(sizes) < 2 or sizes[sizes >= SMALLEST_PSU].sum() < len(whole.psu) / 2:
        return Learnt(None, LEARNING.reports("not applicable", "The PSUs are too small, or too few, to learn."))
    rng, input_rows = np.random.default_rng(context.seed), _input_rows(case)
    places = np.full(input_rows.max() + 1, -1)
    places[input_rows] = np.arange(len(input_rows))
    places = places[places >= 0]
    if len(sizes) > MOST_PSUS:
        places = places[(rng.permutation(len(sizes)) < MOST_PSUS)[whole.psu[places]]]
    most = max(FEWEST_RECORDS, RECORDS_PER_PSU * min(len(sizes), MOST_PSUS))
    places = places[sample_rows(len(places), most, rng)]

    rows = whole.ratios.rows[places]
    data = with_weight(whole.columns_of(rows), context.weight, whole.ratios.weight[places])
    judge = replace(whole.judge.take(places), psu=cross(whole.psu[places]))
    households = None if context.households is None else context.households[rows]

    def work() -> Learnt:
        with threadpool_limits(1):  # The matrices are small, and threads would only wait for each other.
            first = Attempt(data, judge, draw_lesson(data, judge.psu, households, rng), context, rng)
            return Learnt(*first.findings(), input_rows[places], first.lesson, first.best_learner.chances)

    return context.once(f"learning {context.limits} {_digest(data, judge, context)}", work)  # type: ignore[no-any-return]


def _digest(data: pd.DataFrame, judge: Judge, context: Context) -> str:
    digest = hashlib.sha256(f"{list(data.columns)} {judge.public is None}".encode() + judge.psu.tobytes())
    for name, column in data.items():
        values = column if column.dtype.kind in "biufMm" else column.astype(str)
        if name not in context.renumbered:
            digest.update(pd.util.hash_pandas_object(values, index=False).to_numpy().tobytes())
    return digest.hexdigest()


@dataclass(eq=False)
class Attempt:
    """One search of the `data`. It takes over the views of any column that is as it was `before`."""

    data: pd.DataFrame
    judge: Judge
    lesson: Lesson
    context: Context
    rng: np.random.Generator
    before: "Attempt | None" = None

    @cached_property
    def views(self) -> dict[str, list[View]]:
        old = self.before
        return {
            name: old.views[name] if old and column.equals(old.data[name]) else self.lesson.views(name, column)
            for name, column in ((str(name), column) for name, column in self.data.items())
        }

    @cached_property
    def leaks(self) -> tuple[Leak, list[Leak]]:
        views = [view for views in self.views.values() for view in views]
        return search(self.lesson, views, self.context.weight, self.judge, self.rng)

    @property
    def best_learner(self) -> Leak:
        return max(self.leaks[1], key=lambda leak: leak.exposure, default=self.leaks[0])

    @cached_property
    def code_finding(self) -> Finding:
        code = self.leaks[0]
        how = f"Crossing {listing(texts, most=8)}" if len(texts := [view.text for view in code.views]) > 1 else None
        return self._finding(JOINT_CODES, code, how or f"Grouping by {listing(texts) or 'nothing'}", code.columns)

    @cached_property
    def learning_finding(self) -> Finding:
        code, best = self.leaks[0], self.best_learner
        if code.exposure >= best.exposure - 0.02:
            found = self.code_finding
            return replace(found, intruder=LEARNING.name, title=LEARNING.title, worst_case=True)
        is_leak = best.exposure > self.context.limits.anyone
        best = narrowed(best, self.lesson, self.judge, self.rng) if is_leak else replace(best, views=best.views[:3])
        used = listing(dict.fromkeys(view.text for view in best.views), most=6)
        how = f"An insider who knows the PSU of half the households, and learns {'' if is_leak else 'chiefly '}from"
        return self._finding(LEARNING, best, f"{how} {used},", best.columns)

    def worst(self) -> Finding:
        """Return a finding that is over its limit, if either is."""
        is_broken = self.context.limits.are_broken_by
        return self.learning_finding if not is_broken(self.code_finding) else self.code_finding

    def findings(self) -> tuple[Finding | None, Finding]:
        """Word both findings. Their remedies are the same, since they must close both."""
        remedies = with_remedies(self.worst(), self.data, self.judge.psu, self._rerun, self.context, self.rng).remedies
        code, learnt = (
            replace(each, remedies=remedies if self.context.limits.are_broken_by(each) else ())
            for each in (self.code_finding, self.learning_finding)
        )
        is_plain = all(view.text in self.data for view in self.leaks[0].views) and len(self.leaks[0].views) < 2
        return None if is_plain or code.status != "found" else code, learnt

    def _rerun(self, data: pd.DataFrame) -> Finding:
        return replace(self, data=data, before=self).worst()

    def _finding(self, intruder: Intruder, leak: Leak, how: str, columns: tuple[str, ...]) -> Finding:
        judge = self.judge.take(leak.rows)
        trial = (Trial.of_guesses if leak.learner else Trial.of)(leak.groups, judge, self.rng)
        sureness = None if leak.chances is None else leak.chances.max(axis=1)
        finding = intruder.scored(
            trial, f"{how} {trial}.", surest_tenth=judge.surest_tenth(leak.groups, self.rng, sureness)
        )
        return replace(finding, groups=None, columns=columns)
