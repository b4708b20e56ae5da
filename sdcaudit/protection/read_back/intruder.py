"""The intruder holds the release, and wants the values that were blanked, recoded or randomised.

For blanks it learns from the records that still show the variable, as any outsider can. For the rest it is told the
truth of other records, so that it finds any function of the release that gives the truth back.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import scipy

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.protection.links import Link
from sdcaudit.protection.read_back import guessers
from sdcaudit.protection.read_back.clues import Clue, clues_of, crossings, ratio_terms
from sdcaudit.protection.read_back.guessers import Guess, Quiz
from sdcaudit.protection.read_back.hidden import Secret
from sdcaudit.protection.result import REPLICATES, Reading

_MOST_ASKED, _MOST_REHEARSED, _OTHER_RECORDS, _NEIGHBOURS = 800, 300, 6_000, 2
_MOST_CLUES, _LOOK_UPS = 120, 3
# The best of about ten guessers is kept, so one must be this unlikely by luck.
_BY_LUCK, _SUSPECT = 0.001, 0.02


@dataclass(eq=False, repr=False)
class Intruder:
    """One attack on the `secrets`, through the sample of records in `rows`."""

    secrets: Sequence[Secret]
    keys: Sequence[str]
    weights: Sequence[str]
    links: Sequence[Link]
    rng: np.random.Generator
    rows: IntArray = field(init=False)
    _asked: list[IntArray] = field(init=False)
    _by_columns: dict[bytes, list["_Attempt"]] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        n = len(self.secrets[0].hidden)
        # Some values that are not blanks must be left to learn from.
        most = [_MOST_ASKED if s.how == "blanked" else min(_MOST_ASKED, -(-s.hidden.sum() // 3)) for s in self.secrets]
        hidden = [self.rng.permutation(np.flatnonzero(secret.hidden)) for secret in self.secrets]
        self._asked = [rows[:count] for rows, count in zip(hidden, most, strict=True)]
        # Files keep a household's records together, so the rows beside an asked one are taken too.
        beside = np.concatenate(self._asked)[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
        others = [self.rng.choice(n, min(n, _OTHER_RECORDS), replace=False), *(rows[:2_000] for rows in hidden)]
        self.rows = self.rng.permutation(np.unique(np.concatenate([beside.ravel().clip(0, n - 1), *others])))

    def read(self, seen: pd.DataFrame, ratios: Sequence[FloatArray]) -> list[Reading]:
        """Attack a release, given its columns and each set of replicate ratios in the `rows`."""
        # Releases that differ in their replicate weights alone share the work on the columns.
        mark = pd.util.hash_pandas_object(seen.select_dtypes("number"), index=False).to_numpy().tobytes()
        if (mark := mark + str(list(seen.columns)).encode()) not in self._by_columns:
            clues = list(clues_of(seen))
            pairs = zip(self.secrets, self._asked, strict=True)
            self._by_columns[mark] = [self._from_columns(secret, asked, clues) for secret, asked in pairs]
        terms = [(REPLICATES, ratio_terms(each)) for each in ratios]
        readings = []
        for attempt in self._by_columns[mark]:
            quiz, guesses = attempt.quiz, list(attempt.guesses)
            if terms and len(quiz.known):
                guesses += [guessers.nearest(quiz, each, REPLICATES) for each in ratios]
                guesses += guessers.linear(quiz, terms[:2])
                guesses += guessers.linear(
                    quiz, [terms[0], *((clue.column, clue.terms) for clue in attempt.clues[:20])]
                )
            readings.append(attempt.reading(guesses))
        return readings

    def _from_columns(self, secret: Secret, asked: IntArray, every_clue: list[Clue]) -> "_Attempt":
        quiz, n_real = self._quiz(secret, asked)
        clues = [clue for clue in every_clue if _is_usable(clue, secret, quiz, n_real)]
        baselines = [guessers.commonest(quiz, quiz.known)]
        if secret.how == "blanked" and n_real >= 10:  # Blanks fall on rare values, and an intruder knows that.
            baselines.append(guessers.commonest(quiz, quiz.asked[:n_real]))
        if secret.how == "coarsened" and len(quiz.known):
            baselines.append(guessers.look_up(quiz, Clue(secret.variable, np.zeros_like(quiz.truth), None)))
        if secret.errors is not None:  # Each noisy amount occurs once, so a table from shown to true would be the key.
            baselines.append(Guess(np.abs(secret.errors[self.rows[quiz.asked]]) <= quiz.tolerance, ()))
        elif secret.how == "randomised":
            told = np.zeros(secret.shown.max() + 1, dtype=np.int64)
            pairs = pd.DataFrame({"shown": secret.shown, "truth": secret.truth}).value_counts().index[::-1]
            told[pairs.get_level_values(0)] = pairs.get_level_values(1)
            baselines.append(Guess(quiz.is_right(told[secret.shown[self.rows[quiz.asked]]]), ()))
        forms = {link.column for link in self.links if link.key == secret.variable and link.kind == "copy"}
        # A copy needs no lessons: it names even a value that no other record shows.
        guesses = [
            Guess(c.codes[quiz.asked] > 0, (c.column,)) for c in clues if c.column in forms and secret.how == "blanked"
        ]
        own, seed = (*self.keys, secret.variable), int(self.rng.integers(2**31))
        clues = guessers.by_promise(quiz, clues, quiz.known)[:_MOST_CLUES] if len(quiz.known) else []
        if others := [clue for clue in clues if clue.column not in own]:
            pairs = (pair for pair in crossings(clues) if {pair.column, pair.crossed_with}.difference(own))
            best = [*others[:_LOOK_UPS], *guessers.by_promise(quiz, pairs, quiz.lessons)[:1]]
            guesses += [guessers.look_up(quiz, clue) for clue in best]
            guesses += guessers.linear(quiz, [(clue.column, clue.terms) for clue in clues])
            guesses += guessers.trees(quiz, clues, seed)
        by_keys = guessers.trees(quiz, [clue for clue in clues if clue.column in own], seed)
        return _Attempt(secret, quiz, n_real, clues, baselines, by_keys, guesses, (REPLICATES, *self.weights))

    def _quiz(self, secret: Secret, asked: IntArray) -> tuple[Quiz, int]:
        """Return the questions, and how many of the first are about hidden values. The others are a rehearsal."""
        truth, hidden, is_asked = secret.truth[self.rows], secret.hidden[self.rows], np.isin(self.rows, asked)
        real, rehearsed = np.flatnonzero(is_asked), np.empty(0, dtype=np.int64)
        if secret.how == "blanked":
            known = np.flatnonzero(~hidden & (truth > 0))
            rehearsed, known = np.split(known, [min(_MOST_REHEARSED, len(known) // 4)])
        else:
            known = np.flatnonzero(~is_asked & (truth > 0))
            known = known[np.argsort(~hidden[known], kind="stable")]
        band = secret.shown[self.rows] * (secret.how == "coarsened")
        tolerance = 0.0 if secret.numbers is None else secret.tolerance
        return Quiz(truth, band, known, np.append(real, rehearsed), secret.numbers, tolerance), len(real)


def _is_usable(clue: Clue, secret: Secret, quiz: Quiz, n_real: int) -> bool:
    """Leave out what the known records show and the asked ones do not, since a learner would lean on it in vain."""
    if secret.how == "blanked":
        return clue.column != secret.variable and bool(clue.codes[quiz.asked[:n_real]].any())
    is_tail = secret.how == "coarsened" and secret.hidden.mean() < 0.5
    return bool(clue.codes[quiz.asked].any()) and not (is_tail and clue.column == secret.variable)


@dataclass(frozen=True, eq=False)
class _Attempt:
    secret: Secret
    quiz: Quiz
    n_real: int
    clues: list[Clue]
    baselines: list[Guess]
    by_keys: Iterator[Guess]
    guesses: list[Guess]
    weights: Sequence[str]

    def reading(self, guesses: list[Guess]) -> Reading:
        """Judge the best guess. The costly baseline is worked out only once a guess has beaten the others."""
        if self._judged(guesses).gain:
            self.baselines.extend(self.by_keys)
        return self._judged(guesses)

    def _judged(self, guesses: list[Guess]) -> Reading:
        n = self.n_real
        baseline = max(self.baselines, key=lambda guess: int(guess.right[:n].sum()))
        best = max([baseline, *guesses], key=lambda guess: (guess.right[:n].sum(), guess.right.sum()))
        right, by_keys = int(best.right[:n].sum()), int(baseline.right[:n].sum())
        gain = _gain(best.right[:n], baseline.right[:n])
        # With few values the baseline may be wrong by ill luck, and blind guessing then does better.
        luck = max((by_keys + 1) / (n + 2), 1 / max(len(self.quiz.classes), 2) * (self.secret.how == "blanked"))
        by_luck = scipy.special.bdtrc(right - 1, n, luck) if right else 1.0
        if not (is_sure := bool(by_luck < _BY_LUCK)):
            # Weights that were fitted to the released values tell those, so a rehearsal on them proves little.
            is_suspect = right == n and (by_luck < _SUSPECT or not set(best.sources) & set(self.weights))
            usual = max(self.baselines, key=lambda guess: int(guess.right[n:].sum()))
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
