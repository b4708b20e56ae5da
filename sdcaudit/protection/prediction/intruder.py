"""The intruder holds the release, and wants the values that were blanked, recoded or randomised.

For blanks it learns from the records that still show the variable, as any outsider can. For the rest it is told the
truth of other households, so that it finds any function of the release that gives the truth back.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows, nests
from sdcaudit.learning.predictors import Predictor, fields_of
from sdcaudit.protection.other_forms import OtherForm
from sdcaudit.protection.prediction import methods
from sdcaudit.protection.prediction.hidden import HiddenValues
from sdcaudit.protection.prediction.methods import Hits, Holdout
from sdcaudit.protection.prediction.predictability import REPLICATES, Predictability
from sdcaudit.protection.prediction.predictors import crossings, ratio_terms, terms_of
from sdcaudit.protection.prediction.scoring import Baselines
from sdcaudit.risk.cells import commonest

# The records of the attack: for each variable, hidden values to test on, and to learn from; then any others.
_MOST_TESTED, _MOST_LEARNT, _OTHER_RECORDS = 800, 2_000, 6_000
_MOST_CONTROLS = 300
# Files keep a household's records together, so this many rows on each side of a tested one are taken too.
_NEIGHBOURS = 2
# The best predictors that go into the models, that are looked up singly, and that join the replicate ratios.
_MOST_PREDICTORS, _LOOK_UPS, _BESIDE_RATIOS = 120, 3, 20


@dataclass(frozen=True, eq=False)
class _ColumnAttack:
    """The attack on one variable from the released columns: the best `predictors` first, and each method's `hits`."""

    holdout: Holdout
    predictors: list[Predictor]
    baselines: Baselines
    hits: list[Hits]


@dataclass(eq=False, repr=False)
class ValueIntruder:
    """Tries to predict the `targets`, the values that protection hid, in the sample of records in `rows`.

    `weights` names the weight columns. `household` numbers each record's household, or else its respondent.
    """

    targets: Sequence[HiddenValues]
    keys: Sequence[str]
    weights: Sequence[str]
    other_forms: Sequence[OtherForm]
    household: IntArray
    rng: np.random.Generator
    rows: IntArray = field(init=False)
    _tested: list[IntArray] = field(init=False)
    _by_columns: dict[bytes, list[_ColumnAttack]] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        n = len(self.household)
        hidden = [self.rng.permutation(np.flatnonzero(target.hidden)) for target in self.targets]
        self._tested = [self._test_rows(target, rows) for target, rows in zip(self.targets, hidden, strict=True)]
        beside = np.concatenate(self._tested)[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
        others = [self.rng.choice(n, min(n, _OTHER_RECORDS), replace=False), *(rows[:_MOST_LEARNT] for rows in hidden)]
        self.rows = self.rng.permutation(np.unique(np.concatenate([beside.ravel().clip(0, n - 1), *others])))

    def attack(self, seen: pd.DataFrame, ratios: Sequence[FloatArray]) -> list[Predictability]:
        """Attack a release, given its columns and each set of replicate ratios in the `rows`."""
        # Releases that differ in their replicate weights alone share the work on the columns.
        digest = pd.util.hash_pandas_object(seen.select_dtypes("number"), index=False).to_numpy().tobytes()
        if (digest := digest + str(list(seen.columns)).encode()) not in self._by_columns:
            predictors = [each for name, column in seen.items() for each in fields_of(str(name), column)]
            pairs = zip(self.targets, self._tested, strict=True)
            self._by_columns[digest] = [self._from_columns(target, tested, predictors) for target, tested in pairs]
        terms = [(REPLICATES, ratio_terms(each)) for each in ratios[:2]]
        found = []
        for own in self._by_columns[digest]:
            hits = list(own.hits)
            if terms and len(own.holdout.train):
                hits += [methods.nearest(own.holdout, each, REPLICATES) for each in ratios]
                hits += methods.linear(own.holdout, terms)
                hits += methods.linear(own.holdout, [terms[0], *map(terms_of, own.predictors[:_BESIDE_RATIOS])])
            found.append(own.baselines.judge(hits, weights=(REPLICATES, *self.weights)))
        return found

    def _test_rows(self, target: HiddenValues, hidden: IntArray) -> IntArray:
        """Choose the hidden values to test on, counting once a value that a household shares.

        Blanks are learnt from the records that show the variable. Other kinds are learnt from hidden values, so two
        households in three are kept for that.
        """
        hidden = hidden[np.sort(first_rows(cross(self.household[hidden], target.truth[hidden])))]
        if target.how != "blanked":
            hidden = hidden[pd.factorize(self.household[hidden])[0] % 3 == 0]
        return hidden[:_MOST_TESTED]

    def _holdout(self, target: HiddenValues, tested: IntArray) -> Holdout:
        truth, hidden = target.truth[self.rows], target.hidden[self.rows]
        test, controls = np.flatnonzero(np.isin(self.rows, tested)), np.empty(0, dtype=np.int64)
        if target.how == "blanked":
            train = np.flatnonzero(~hidden & (truth > 0))
            controls, train = np.split(train, [min(_MOST_CONTROLS, len(train) // 4)])
        else:
            train = np.flatnonzero(~np.isin(self.household[self.rows], self.household[tested]) & (truth > 0))
            train = train[np.argsort(~hidden[train], kind="stable")]
        band = target.band[self.rows]
        return Holdout(truth, band, train, np.append(test, controls), len(test), target.numbers, target.tolerance)

    def _from_columns(self, target: HiddenValues, tested: IntArray, everything: list[Predictor]) -> _ColumnAttack:
        holdout, seed = self._holdout(target, tested), int(self.rng.integers(2**31))
        usable = [predictor for predictor in everything if _is_usable(predictor, target, holdout)]
        hits = []
        if target.how == "blanked":  # A copy needs no training: it names even a value that no other record shows.
            copies = {form.column for form in self.other_forms if form.key == target.variable and form.kind == "copy"}
            hits += [Hits(each.codes[holdout.test] > 0, each.columns) for each in usable if each.columns[0] in copies]
        if target.how == "randomised":
            hits += self._from_housemates(target, holdout, everything)
        predictors = methods.best_first(holdout, usable, holdout.train)[:_MOST_PREDICTORS] if len(holdout.train) else []
        keys = {*self.keys, target.variable}
        if others := [predictor for predictor in predictors if predictor.columns[0] not in keys]:
            pairs = (pair for pair in crossings(predictors) if not keys.issuperset(pair.columns))
            best = [*others[:_LOOK_UPS], *methods.best_first(holdout, pairs, holdout.fit_rows)[:1]]
            hits += [methods.look_up(holdout, predictor) for predictor in best]
            hits += methods.linear(holdout, list(map(terms_of, predictors)))
            hits += methods.trees(holdout, predictors, seed)
        of_keys = [predictor for predictor in predictors if predictor.columns[0] in keys]
        baselines = Baselines(target, holdout, self.rows[holdout.test], of_keys, seed)
        return _ColumnAttack(holdout, predictors, baselines, hits)

    def _from_housemates(self, target: HiddenValues, holdout: Holdout, seen: list[Predictor]) -> Iterator[Hits]:
        """Pool what the members of a household show, if a column marks them. That undoes changes drawn for each row."""
        household = cross(self.household[self.rows])
        marks = [each for each in seen if each.n_levels > household.max() / 2 and nests(household, each.codes)]
        if not marks or household.max() + 1 == len(household):
            return
        rows, tested = np.flatnonzero(target.hidden), self.rows[holdout.test]
        if target.errors is not None and target.numbers is not None:
            true = target.numbers[target.truth]
            means = pd.Series((true + target.errors)[rows]).groupby(self.household[rows]).mean()
            right = np.abs(means[self.household[tested]].to_numpy() - true[tested]) <= holdout.tolerance
        else:
            usual = commonest(target.shown[rows], self.household[rows])
            right = holdout.is_right(target.likeliest_truth[usual[self.household[tested]]])
        yield Hits(right, marks[0].columns)


def _is_usable(predictor: Predictor, target: HiddenValues, holdout: Holdout) -> bool:
    """Leave out what the training records show and the tested ones do not, since a model would lean on it in vain."""
    is_tail = target.how == "coarsened" and target.hidden.mean() < 0.5
    if predictor.columns[0] == target.variable and (is_tail or target.how == "blanked"):
        return False
    return bool(predictor.codes[holdout.test[: holdout.n_hidden]].any())
