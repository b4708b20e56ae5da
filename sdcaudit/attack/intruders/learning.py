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
from sdcaudit.attack.findings import NOTICEABLE, Finding, Intruder, ScoredGroups, with_weight
from sdcaudit.attack.learning.predictors import Predictor
from sdcaudit.attack.learning.search import Prediction, narrowed, search
from sdcaudit.attack.learning.training import TrainingSet, draw_training_set
from sdcaudit.attack.remedies import with_remedies
from sdcaudit.attack.scoring.scorer import Scorer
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
    """The two findings, and the best learner's outcome. `input_rows` are the records of its `training`."""

    code: Finding | None
    learning: Finding
    input_rows: IntArray | None = None
    training: TrainingSet | None = None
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
    training, chances = learnt.training, learnt.chances
    if training is None or chances is None or not case.has_clusters:
        return None
    places = pd.Index(_input_rows(case)).get_indexer(learnt.input_rows)
    clusters = cross(np.where(places >= 0, case.whole.clusters[places], -1))
    if (places < 0).any() or clusters.max() >= len(training.known) / 4:
        return None
    counts = np.zeros((clusters.max() + 1, len(training.sizes)), dtype=np.float32)
    np.add.at(counts, (clusters[training.known], training.psu[training.known]), 1)
    groups = ((chances + 1e-12) * (counts[clusters[training.tested]] + 0.1) / (training.sizes + 1)).argmax(axis=1)
    scorer, rng = case.whole.scorer.take(places[training.tested]), np.random.default_rng(case.context.seed)
    trial = ScoredGroups.of_guesses(groups, scorer, rng)
    apart = 1 - (1 - scorer.exposure(clusters[training.tested], rng)) * (1 - (learnt.learning.exposure or 0))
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
    scorer = replace(whole.scorer.take(places), psu=cross(whole.psu[places]))
    households = None if context.households is None else context.households[rows]

    def work() -> Learnt:
        with threadpool_limits(1):  # The matrices are small, and threads would only wait for each other.
            first = ColumnSearch(data, scorer, draw_training_set(data, scorer.psu, households, rng), context, rng)
            return Learnt(*first.findings(), input_rows[places], first.training, first.best_learner.chances)

    return context.once(f"learning {context.limits} {_digest(data, scorer, context)}", work)  # type: ignore[no-any-return]


def _digest(data: pd.DataFrame, scorer: Scorer, context: Context) -> str:
    digest = hashlib.sha256(f"{list(data.columns)} {scorer.public is None}".encode() + scorer.psu.tobytes())
    for name, column in data.items():
        values = column if column.dtype.kind in "biufMm" else column.astype(str)
        if name not in context.renumbered:
            digest.update(pd.util.hash_pandas_object(values, index=False).to_numpy().tobytes())
    return digest.hexdigest()


@dataclass(eq=False)
class ColumnSearch:
    """One search of the `data`. It takes over the predictors of any column that is as it was `before`."""

    data: pd.DataFrame
    scorer: Scorer
    training: TrainingSet
    context: Context
    rng: np.random.Generator
    before: "ColumnSearch | None" = None

    @cached_property
    def predictors(self) -> dict[str, list[Predictor]]:
        old = self.before
        return {
            name: old.predictors[name]
            if old and column.equals(old.data[name])
            else self.training.predictors(name, column)
            for name, column in ((str(name), column) for name, column in self.data.items())
        }

    @cached_property
    def leaks(self) -> tuple[Prediction, list[Prediction]]:
        predictors = [predictor for predictors in self.predictors.values() for predictor in predictors]
        return search(self.training, predictors, self.context.weight, self.scorer, self.rng)

    @property
    def best_learner(self) -> Prediction:
        return max(self.leaks[1], key=lambda leak: leak.exposure, default=self.leaks[0])

    @cached_property
    def code_finding(self) -> Finding:
        code = self.leaks[0]
        how = (
            f"Crossing {listing(texts, most=8)}"
            if len(texts := [predictor.text for predictor in code.predictors]) > 1
            else None
        )
        return self._finding(JOINT_CODES, code, how or f"Grouping by {listing(texts) or 'nothing'}", code.columns)

    @cached_property
    def learning_finding(self) -> Finding:
        code, best = self.leaks[0], self.best_learner
        if code.exposure >= best.exposure - 0.02:
            found = self.code_finding
            return replace(found, intruder=LEARNING.name, title=LEARNING.title, worst_case=True)
        is_leak = best.exposure > self.context.limits.anyone
        best = (
            narrowed(best, self.training, self.scorer, self.rng)
            if is_leak
            else replace(best, predictors=best.predictors[:3])
        )
        used = listing(dict.fromkeys(predictor.text for predictor in best.predictors), most=6)
        how = f"An insider who knows the PSU of half the households, and learns {'' if is_leak else 'chiefly '}from"
        return self._finding(LEARNING, best, f"{how} {used},", best.columns)

    def worst(self) -> Finding:
        """Return a finding that is over its limit, if either is."""
        is_broken = self.context.limits.are_broken_by
        return self.learning_finding if not is_broken(self.code_finding) else self.code_finding

    def findings(self) -> tuple[Finding | None, Finding]:
        """Word both findings. Their remedies are the same, since they must close both."""
        remedies = with_remedies(self.worst(), self.data, self.scorer.psu, self._rerun, self.context, self.rng).remedies
        code, learnt = (
            replace(each, remedies=remedies if self.context.limits.are_broken_by(each) else ())
            for each in (self.code_finding, self.learning_finding)
        )
        is_plain = (
            all(predictor.text in self.data for predictor in self.leaks[0].predictors)
            and len(self.leaks[0].predictors) < 2
        )
        return None if is_plain or code.status != "found" else code, learnt

    def _rerun(self, data: pd.DataFrame) -> Finding:
        return replace(self, data=data, before=self).worst()

    def _finding(self, intruder: Intruder, leak: Prediction, how: str, columns: tuple[str, ...]) -> Finding:
        scorer = self.scorer.take(leak.rows)
        trial = (ScoredGroups.of_guesses if leak.learner else ScoredGroups.of)(leak.groups, scorer, self.rng)
        sureness = None if leak.chances is None else leak.chances.max(axis=1)
        finding = intruder.scored(
            trial, f"{how} {trial}.", surest_tenth=scorer.surest_tenth(leak.groups, self.rng, sureness)
        )
        return replace(finding, groups=None, columns=columns)
