"""The intruder holds the release, and wants the values that were blanked, recoded or randomised.

For blanks it learns from the records that still show the variable, as any outsider can. For the rest it is told the
truth of other households, so that it finds any function of the release that gives the truth back.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import pandas as pd
import scipy

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross, first_rows, nests
from sdcaudit.learning.predictors import Predictor, fields_of
from sdcaudit.protection.links import OtherForm
from sdcaudit.protection.prediction import guessers
from sdcaudit.protection.prediction.guessers import Guess, Holdout
from sdcaudit.protection.prediction.hidden import HiddenValues
from sdcaudit.protection.prediction.predictors import crossings, ratio_terms, terms_of
from sdcaudit.protection.result import REPLICATES, Reading
from sdcaudit.risk.cells import commonest

_MOST_ASKED, _MOST_CONTROLS, _OTHER_RECORDS, _NEIGHBOURS = 800, 300, 6_000, 2
_MOST_PREDICTORS, _LOOK_UPS = 120, 3
# The best of about ten guessers is kept, so one must be this unlikely by luck.
_BY_LUCK, _SUSPECT = 0.001, 0.02


@dataclass(eq=False, repr=False)
class ValueIntruder:
    """Tries to predict the `secrets`, the values that protection hid, in the sample of records in `rows`.

    `household` numbers each record's household, or its respondent where a file stacks copies.
    """

    secrets: Sequence[HiddenValues]
    keys: Sequence[str]
    weights: Sequence[str]
    links: Sequence[OtherForm]
    household: IntArray
    rng: np.random.Generator
    rows: IntArray = field(init=False)
    _asked: list[IntArray] = field(init=False)
    _by_columns: dict[bytes, list["_Guesses"]] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        n = len(self.secrets[0].hidden)
        hidden = [self.rng.permutation(np.flatnonzero(secret.hidden)) for secret in self.secrets]
        self._asked = [self._draw_asked(secret, rows) for secret, rows in zip(self.secrets, hidden, strict=True)]
        # Files keep a household's records together, so the rows beside an asked one are taken too.
        beside = np.concatenate(self._asked)[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
        others = [self.rng.choice(n, min(n, _OTHER_RECORDS), replace=False), *(rows[:2_000] for rows in hidden)]
        self.rows = self.rng.permutation(np.unique(np.concatenate([beside.ravel().clip(0, n - 1), *others])))

    def _draw_asked(self, secret: HiddenValues, hidden: IntArray) -> IntArray:
        """Choose the hidden values to test on, counting once a value that a household shares.

        Blanks are learnt from the records that show the variable. Other kinds are learnt from hidden values, so two
        households in three are kept for that.
        """
        hidden = hidden[np.sort(first_rows(cross(self.household[hidden], secret.truth[hidden])))]
        if secret.how != "blanked":
            turn = pd.factorize(self.household[hidden])[0]
            hidden = hidden[turn % 3 == 0]
        return hidden[:_MOST_ASKED]

    def read(self, seen: pd.DataFrame, ratios: Sequence[FloatArray]) -> list[Reading]:
        """Attack a release, given its columns and each set of replicate ratios in the `rows`."""
        # Releases that differ in their replicate weights alone share the work on the columns.
        mark = pd.util.hash_pandas_object(seen.select_dtypes("number"), index=False).to_numpy().tobytes()
        if (mark := mark + str(list(seen.columns)).encode()) not in self._by_columns:
            predictors = [each for name, column in seen.items() for each in fields_of(str(name), column)]
            pairs = zip(self.secrets, self._asked, strict=True)
            self._by_columns[mark] = [self._from_columns(secret, asked, predictors) for secret, asked in pairs]
        terms = [(REPLICATES, ratio_terms(each)) for each in ratios]
        readings = []
        for attempt in self._by_columns[mark]:
            holdout, guesses = attempt.holdout, list(attempt.guesses)
            if terms and len(holdout.known):
                guesses += [guessers.nearest(holdout, each, REPLICATES) for each in ratios]
                guesses += guessers.linear(holdout, terms[:2])
                guesses += guessers.linear(
                    holdout, [terms[0], *((each.columns[0], terms_of(each)) for each in attempt.predictors[:20])]
                )
            readings.append(attempt.reading(guesses))
        return readings

    def _from_columns(self, secret: HiddenValues, asked: IntArray, everything: list[Predictor]) -> "_Guesses":
        holdout, n_real = self._holdout(secret, asked)
        predictors = [predictor for predictor in everything if _is_usable(predictor, secret, holdout, n_real)]
        baselines = [guessers.most_usual(holdout, holdout.known)]
        if secret.how == "blanked" and n_real >= 10:  # Blanks fall on rare values, and an intruder knows that.
            baselines.append(guessers.most_usual(holdout, holdout.asked[:n_real]))
        if secret.how == "coarsened" and len(holdout.known):
            baselines.append(
                guessers.look_up(holdout, Predictor((secret.variable,), "its band", np.zeros(len(holdout.truth))))
            )
        if secret.errors is not None:  # Each noisy amount occurs once, so a table from shown to true would be the key.
            baselines.append(Guess(np.abs(secret.errors[self.rows[holdout.asked]]) <= holdout.tolerance, ()))
        elif secret.how == "randomised":
            told = secret.likeliest_truth[secret.shown[self.rows[holdout.asked]]]
            baselines.append(Guess(holdout.is_right(told), ()))
        forms = {link.column for link in self.links if link.key == secret.variable and link.kind == "copy"}
        # A copy needs no training: it names even a value that no other record shows.
        guesses = [
            Guess(c.codes[holdout.asked] > 0, c.columns)
            for c in predictors
            if c.columns[0] in forms and secret.how == "blanked"
        ]
        guesses += self._from_housemates(secret, holdout, everything) if secret.how == "randomised" else []
        own, seed = (*self.keys, secret.variable), int(self.rng.integers(2**31))
        predictors = (
            guessers.best_first(holdout, predictors, holdout.known)[:_MOST_PREDICTORS] if len(holdout.known) else []
        )
        if others := [predictor for predictor in predictors if predictor.columns[0] not in own]:
            pairs = (pair for pair in crossings(predictors) if {*pair.columns}.difference(own))
            best = [*others[:_LOOK_UPS], *guessers.best_first(holdout, pairs, holdout.fitted)[:1]]
            guesses += [guessers.look_up(holdout, predictor) for predictor in best]
            guesses += guessers.linear(holdout, [(each.columns[0], terms_of(each)) for each in predictors])
            guesses += guessers.trees(holdout, predictors, seed)
        by_keys = partial(guessers.trees, holdout, [each for each in predictors if each.columns[0] in own], seed)
        return _Guesses(secret, holdout, n_real, predictors, baselines, by_keys, guesses, (REPLICATES, *self.weights))

    def _from_housemates(self, secret: HiddenValues, holdout: Holdout, seen: list[Predictor]) -> list[Guess]:
        """Pool what the members of a household show, if a column marks them. That undoes changes drawn for each row."""
        household = cross(self.household[self.rows])
        marks = [each for each in seen if each.n_levels > household.max() / 2 and nests(household, each.codes)]
        if not marks or household.max() + 1 == len(household):
            return []
        rows, asked = np.flatnonzero(secret.hidden), self.rows[holdout.asked]
        if secret.errors is not None and secret.numbers is not None:
            true = secret.numbers[secret.truth]
            means = pd.Series((true + secret.errors)[rows]).groupby(self.household[rows]).mean()
            right = np.abs(means[self.household[asked]].to_numpy() - true[asked]) <= holdout.tolerance
        else:
            usual = commonest(secret.shown[rows], self.household[rows])
            right = holdout.is_right(secret.likeliest_truth[usual[self.household[asked]]])
        return [Guess(right, marks[0].columns)]

    def _holdout(self, secret: HiddenValues, asked: IntArray) -> tuple[Holdout, int]:
        """Split the records into known and asked ones, and say how many of the first asked have a hidden value.

        For blanks, some records that show their value are asked too. They tell whether a few right guesses were luck.
        """
        truth, hidden, is_asked = secret.truth[self.rows], secret.hidden[self.rows], np.isin(self.rows, asked)
        real, controls = np.flatnonzero(is_asked), np.empty(0, dtype=np.int64)
        if secret.how == "blanked":
            known = np.flatnonzero(~hidden & (truth > 0))
            controls, known = np.split(known, [min(_MOST_CONTROLS, len(known) // 4)])
        else:
            known = np.flatnonzero(~np.isin(self.household[self.rows], self.household[asked]) & (truth > 0))
            known = known[np.argsort(~hidden[known], kind="stable")]
        band = secret.shown[self.rows] * (secret.how == "coarsened")
        tolerance = 0.0 if secret.numbers is None else secret.tolerance
        return Holdout(truth, band, known, np.append(real, controls), secret.numbers, tolerance), len(real)


def _is_usable(predictor: Predictor, secret: HiddenValues, holdout: Holdout, n_real: int) -> bool:
    """Leave out what the known records show and the asked ones do not, since a learner would lean on it in vain."""
    if secret.how == "blanked":
        return predictor.columns[0] != secret.variable and bool(predictor.codes[holdout.asked[:n_real]].any())
    is_tail = secret.how == "coarsened" and secret.hidden.mean() < 0.5
    return bool(predictor.codes[holdout.asked].any()) and not (is_tail and predictor.columns[0] == secret.variable)


@dataclass(frozen=True, eq=False)
class _Guesses:
    """The guesses at one variable from the released columns, and the `baselines` that they must beat."""

    secret: HiddenValues
    holdout: Holdout
    n_real: int
    predictors: list[Predictor]
    baselines: list[Guess]
    by_keys: Callable[[], Iterator[Guess]]
    guesses: list[Guess]
    weights: Sequence[str]

    def reading(self, guesses: list[Guess]) -> Reading:
        """Judge the best guess. The costly baseline is worked out only once a guess has beaten the others."""
        reading = self._judged(guesses, self.baselines)
        return self._judged(guesses, self._all_baselines) if reading.gain else reading

    @cached_property
    def _all_baselines(self) -> list[Guess]:
        return [*self.baselines, *self.by_keys()]

    def _judged(self, guesses: list[Guess], baselines: list[Guess]) -> Reading:
        n = self.n_real
        baseline = max(baselines, key=lambda guess: int(guess.right[:n].sum()))
        best = max([baseline, *guesses], key=lambda guess: (guess.right[:n].sum(), guess.right.sum()))
        right, by_keys = int(best.right[:n].sum()), int(baseline.right[:n].sum())
        gain = _gain(best.right[:n], baseline.right[:n])
        # With few values the baseline may be wrong by ill luck, and blind guessing then does better.
        luck = max((by_keys + 1) / (n + 2), 1 / max(len(self.holdout.classes), 2) * (self.secret.how == "blanked"))
        by_luck = scipy.special.bdtrc(right - 1, n, luck) if right else 1.0
        if not (is_sure := bool(by_luck < _BY_LUCK)):
            # Weights that were fitted to the released values tell those, so guessing them right proves little.
            is_suspect = right == n and (by_luck < _SUSPECT or not set(best.sources) & set(self.weights))
            usual = max(baselines, key=lambda guess: int(guess.right[n:].sum()))
            gain = min(gain, _gain(best.right[n:], usual.right[n:])) if is_suspect else 0.0
        sources = tuple(name for name in best.sources if name != self.secret.variable) if gain else ()
        hidden = int(self.secret.hidden.sum())
        return Reading(
            self.secret.variable,
            self.secret.how,
            hidden,
            right / n,
            by_keys / n,
            gain,
            not is_sure and gain > 0,
            sources,
        )


def _gain(right: BoolArray, baseline: BoolArray) -> float:
    missed = int((~baseline).sum())
    return max(0.0, float(right.sum() - baseline.sum()) / missed) if missed else 0.0
