"""What the released columns tell of the PSUs. No masking changes it, so `ColumnLearners` works it out once."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sdcaudit.arrays import IntArray
from sdcaudit.attack.column_search.classes import LatentClasses, latent_classes
from sdcaudit.attack.column_search.search import Prediction, narrowed, search
from sdcaudit.attack.column_search.training import TrainingSet, draw_training_set
from sdcaudit.attack.findings import Finding, Intruder, ScoredGroups
from sdcaudit.attack.remedies import ColumnRemedies
from sdcaudit.attack.scoring.scorer import Scorer
from sdcaudit.errors import listing
from sdcaudit.learning.predictors import Predictor
from sdcaudit.seeds import stream

# Above this exposure, it is worth finding the fewest columns that do as well as all.
CLEAR_LEAK = 0.5

ADVICE = "No masking of the replicate weights changes this. Drop, renumber or coarsen a column, or blur the weight."
JOINT_CODES = Intruder("joint_codes", "Columns read together", "released columns", ADVICE)
CLASSES = Intruder("latent_classes", "Clustering the columns", "released columns", ADVICE)
LEARNING = Intruder("learning", "Learning from the columns", "released columns", ADVICE, worst_case=True)


@dataclass(eq=False)
class ColumnSearch:
    """One search of the `data`, which holds the `weight`. It reuses the predictors of columns as they were `before`."""

    data: pd.DataFrame
    scorer: Scorer
    training: TrainingSet
    weight: str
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
    def _predictions(self) -> tuple[Prediction, list[Prediction]]:
        predictors = [each for of_column in self.predictors.values() for each in of_column]
        with threadpool_limits(1):  # The matrices are small, and threads would only wait for each other.
            return search(self.training, predictors, self.weight, self.scorer, self.rng)

    @property
    def crossing(self) -> Prediction:
        """The best grouping by crossed columns, which an outsider can find."""
        return self._predictions[0]

    @property
    def best_learner(self) -> Prediction:
        return max(self._predictions[1], key=lambda each: each.exposure, default=self.crossing)

    @cached_property
    def findings(self) -> tuple[Finding, Finding]:
        """The findings of the outsider who crosses columns, and of the insider who learns from them."""
        texts = [each.text for each in self.crossing.predictors]
        how = f"Crossing {listing(texts, most=8)}" if len(texts) > 1 else f"Grouping by {listing(texts) or 'nothing'}"
        crossed, best = self._finding(JOINT_CODES, self.crossing, how), self.best_learner
        if self.crossing.exposure >= best.exposure - 0.02:
            return crossed, replace(crossed, intruder=LEARNING.name, title=LEARNING.title, worst_case=True)
        if is_leak := best.exposure > CLEAR_LEAK:
            best = narrowed(best, self.training, self.scorer, self.rng)
        else:
            best = replace(best, predictors=best.predictors[:3])
        used = listing(dict.fromkeys(each.text for each in best.predictors), most=6)
        how = f"An insider who knows the PSU of half the households, and learns {'' if is_leak else 'chiefly '}from"
        return crossed, self._finding(LEARNING, best, f"{how} {used},")

    @cached_property
    def latent_classes(self) -> LatentClasses | None:
        columns = [each for name, of_column in self.predictors.items() for each in of_column[:1] if each.text == name]
        with threadpool_limits(1):
            return latent_classes(columns, self.scorer.psu, self.rng)

    @cached_property
    def classes(self) -> Finding | None:
        """The finding of the outsider who fits latent classes to the columns."""
        if (found := self.latent_classes) is None:
            return None
        scored = ScoredGroups.of(found.groups, self.scorer, self.rng)
        text = f"Fitting latent classes to the {found.n_columns:,} columns that differ most between PSUs {scored}."
        return replace(CLASSES.scored(scored, text), groups=None)

    def rerun(self, data: pd.DataFrame, rng: np.random.Generator) -> tuple[Finding, Finding]:
        """Search a changed copy of the data."""
        return replace(self, data=data, rng=rng, before=self).findings

    def _finding(self, intruder: Intruder, prediction: Prediction, how: str) -> Finding:
        scorer, groups = self.scorer.take(prediction.rows), prediction.groups
        scored = (ScoredGroups.of_guesses if prediction.learner else ScoredGroups.of)(groups, scorer, self.rng)
        sureness = None if prediction.chances is None else prediction.chances.max(axis=1)
        surest = scorer.surest_tenth(groups, self.rng, sureness)
        finding = intruder.scored(scored, f"{how} {scored}.", surest_tenth=surest)
        return replace(finding, groups=None, columns=prediction.columns)


@dataclass(eq=False)
class ColumnLearners:
    """The searches of one study's columns, each kept under the values that it saw. They draw from `seed`."""

    seed: int = 0
    _searches: dict[bytes, tuple[ColumnSearch, ColumnRemedies]] = field(default_factory=dict, init=False)

    def search(
        self, data: pd.DataFrame, scorer: Scorer, households: IntArray | None, weight: str, renumbered: Sequence[str]
    ) -> tuple[ColumnSearch, ColumnRemedies]:
        """Return the search of these records, and the search for its remedies."""
        if (key := _digest(data, scorer, households, renumbered)) not in self._searches:
            rng = stream(self.seed, "search")
            first = ColumnSearch(data, scorer, draw_training_set(data, scorer.psu, households, rng), weight, rng)
            self._searches[key] = first, ColumnRemedies(data, scorer.psu, weight, renumbered, self.seed, first.rerun)
        return self._searches[key]


def _digest(data: pd.DataFrame, scorer: Scorer, households: IntArray | None, renumbered: Sequence[str]) -> bytes:
    digest = hashlib.sha256(f"{list(data.columns)} {list(renumbered)}".encode())
    for codes in (scorer.psu, scorer.public, households):
        digest.update(b"none" if codes is None else codes.tobytes())
    for name, column in data.items():
        if name not in renumbered:
            values = column.to_numpy()
            digest.update(
                (pd.util.hash_array(column.astype(str).to_numpy()) if values.dtype == object else values).tobytes()
            )
    return digest.digest()
