"""Ways to guess a hidden value. Each learns from some records, and says for which of the others it is right."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, group_sums
from sdcaudit.protection.read_back.clues import Clue

MOST_CLASSES = 120
_MOST_LESSONS = 3_000
_TREES = 20


@dataclass(frozen=True, eq=False)
class Quiz:
    """Guess the `truth` of the `asked` rows, having seen that of the `known` ones, which come in random order.

    A guess must lie in the record's own `band`, which is what a recode shows. Guesses of `numbers` may be off by
    `tolerance`.
    """

    truth: IntArray
    band: IntArray
    known: IntArray
    asked: IntArray
    numbers: FloatArray | None
    tolerance: float

    def is_right(self, guess: IntArray, rows: IntArray | None = None) -> BoolArray:
        truth = self.truth[self.asked if rows is None else rows]
        if self.numbers is None:
            return np.asarray(guess == truth)
        return np.abs(self.numbers[guess] - self.numbers[truth]) <= self.tolerance

    @cached_property
    def classes(self) -> IntArray:
        return np.unique(self.truth[self.lessons])

    @property
    def lessons(self) -> IntArray:
        """The known rows that a model is fitted to."""
        return self.known[:_MOST_LESSONS]

    def by_scores(self, scores: FloatArray) -> BoolArray:
        """Guess, for each asked row, the class with the highest score among those of its band."""
        band = np.zeros(self.truth.max() + 1, dtype=np.int64)
        band[self.truth] = self.band
        fits = band[self.classes] == self.band[self.asked, None]
        return self.is_right(self.classes[np.where(fits, scores, -np.inf).argmax(axis=1)])


@dataclass(frozen=True, eq=False)
class Guess:
    """Which asked rows a guesser got `right`, and the released columns that it leaned on most."""

    right: BoolArray
    sources: tuple[str, ...]


def commonest(quiz: Quiz, rows: IntArray) -> Guess:
    """Guess the value that is commonest in the record's band, among the given rows."""
    pairs, counts = np.unique(quiz.band[rows] * (quiz.truth.max() + 1) + quiz.truth[rows], return_counts=True)
    band, value = np.divmod(pairs[np.argsort(counts, kind="stable")], quiz.truth.max() + 1)
    best = np.zeros(quiz.band.max() + 1, dtype=np.int64)
    best[band] = value
    return Guess(quiz.is_right(best[quiz.band[quiz.asked]]), ())


def by_promise(quiz: Quiz, clues: Iterable[Clue], among: IntArray) -> list[Clue]:
    """Order the clues by how often neighbours in them, `among` these rows, share the secret."""

    def promise(clue: Clue) -> float:
        rows = among[np.argsort(_place(quiz, clue, among))]
        return float(quiz.is_right(quiz.truth[rows[1:]], rows[:-1]).sum())

    return sorted(clues, key=promise, reverse=True)


def look_up(quiz: Quiz, clue: Clue) -> Guess:
    """Copy from the known record with the same value of one column, or the nearest: a housemate, an equal weight."""
    place = _place(quiz, clue, np.arange(len(quiz.truth)))
    rows = quiz.known[np.argsort(place[quiz.known], kind="stable")]
    wanted = place[quiz.asked]
    after = np.minimum(np.searchsorted(place[rows], wanted), len(rows) - 1)
    before = np.maximum(after - 1, 0)
    nearer = np.where(np.abs(place[rows[before]] - wanted) < np.abs(place[rows[after]] - wanted), before, after)
    return Guess(quiz.is_right(quiz.truth[rows[nearer]]), tuple(filter(None, (clue.column, clue.crossed_with))))


def nearest(quiz: Quiz, points: FloatArray, source: str) -> Guess:
    """Copy from the known record of the same band that is nearest, in a records × coordinates matrix."""
    points = (points - points.mean(axis=0)).astype(np.float32)
    known = points[quiz.known]
    distance = (known**2).sum(axis=1) - 2 * points[quiz.asked] @ known.T
    if quiz.band.any():
        distance[quiz.band[quiz.asked, None] != quiz.band[quiz.known]] = np.inf
    return Guess(quiz.is_right(quiz.truth[quiz.known[distance.argmin(axis=1)]]), (source,))


def linear(quiz: Quiz, terms: Sequence[tuple[str, FloatArray]]) -> Iterator[Guess]:
    """Find sums, differences and ratios: by regression for an amount, and by discriminant analysis for a category."""
    names = np.repeat([name for name, _ in terms], [len(rows) for _, rows in terms])
    both = np.concatenate([quiz.lessons, quiz.asked])
    values = np.vstack([np.empty((0, len(both))), *(rows[:, both] for _, rows in terms)])
    x, asked = np.split(values.T, [len(quiz.lessons)])
    if not (is_used := np.ptp(x, axis=0) > 1e-9 * np.abs(x).max(axis=0)).any():
        return
    names, centre, spread = names[is_used], x.mean(axis=0)[is_used], x.std(axis=0)[is_used]
    x, asked = ((part[:, is_used] - centre) / spread for part in (x, asked))
    # The telling direction has almost no variance within a class, so the ridge is tiny where the records allow.
    squares = x.T @ x + np.eye(len(names)) * len(x) * (1e-7 if len(x) > 2 * len(names) else 1e-2)
    if quiz.numbers is not None:
        y = quiz.numbers[quiz.truth[quiz.lessons]]
        slopes = np.linalg.solve(squares, x.T @ (y - y.mean()))
        error = asked @ slopes + y.mean() - quiz.numbers[quiz.truth[quiz.asked]]
        yield Guess(np.abs(error) <= quiz.tolerance, _leading(names, np.abs(slopes)))
    if 1 < len(quiz.classes) <= MOST_CLASSES:
        label = np.searchsorted(quiz.classes, quiz.truth[quiz.lessons])
        sizes = np.bincount(label)
        means = group_sums(label, x, len(sizes)) / sizes[:, None]
        directions = np.linalg.solve((squares - (means.T * sizes) @ means) / len(x), means.T)
        scores = asked @ directions - (means.T * directions).sum(axis=0) / 2 + np.log(sizes)
        yield Guess(quiz.by_scores(scores), _leading(names, np.abs(directions * means.T) @ sizes))


def trees(quiz: Quiz, clues: Sequence[Clue], seed: int) -> Iterator[Guess]:
    """Find joint codes, by extremely randomised trees."""
    from sklearn.ensemble import ExtraTreesClassifier

    if not clues or not 1 < len(quiz.classes) <= min(MOST_CLASSES, len(quiz.lessons) // 2):
        return
    x = np.array([clue.codes for clue in clues], dtype=np.float32).T
    forest = ExtraTreesClassifier(_TREES, max_features=min(len(clues), 12), min_samples_leaf=2, random_state=seed)
    forest.fit(x[quiz.lessons], quiz.truth[quiz.lessons])
    names = np.array([clue.column for clue in clues])
    yield Guess(quiz.by_scores(forest.predict_proba(x[quiz.asked])), _leading(names, forest.feature_importances_))


def _place(quiz: Quiz, clue: Clue, rows: IntArray) -> IntArray:
    return (quiz.band[rows].astype(np.int64) << 20) + clue.codes[rows]


def _leading(names: np.ndarray, sizes: FloatArray) -> tuple[str, ...]:
    distinct, column = np.unique(names, return_inverse=True)
    size = np.bincount(column, sizes)
    return tuple(str(distinct[each]) for each in np.argsort(-size)[:4] if size[each] >= 0.2 * size.max())
