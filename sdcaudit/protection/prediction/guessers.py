"""Ways to guess a hidden value. Each learns from some records, and says for which of the others it is right."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.learning.discriminant import discriminant, involvement
from sdcaudit.learning.forest import forest_chances
from sdcaudit.learning.predictors import Predictor
from sdcaudit.risk.cells import commonest

MOST_CLASSES = 120
_MOST_FITTED = 3_000
_TREES, _MOST_TRIED = 20, 12


@dataclass(frozen=True, eq=False)
class Holdout:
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
        return np.unique(self.truth[self.fitted])

    @property
    def fitted(self) -> IntArray:
        """The known rows that a model is fitted to."""
        return self.known[:_MOST_FITTED]

    @property
    def labels(self) -> IntArray:
        """The class of each fitted row."""
        return np.searchsorted(self.classes, self.truth[self.fitted])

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


def most_usual(holdout: Holdout, rows: IntArray) -> Guess:
    """Guess the value that is commonest in the record's band, among the given rows."""
    best = commonest(holdout.truth[rows], holdout.band[rows], holdout.band.max() + 1)
    return Guess(holdout.is_right(best[holdout.band[holdout.asked]]), ())


def best_first(holdout: Holdout, predictors: Iterable[Predictor], among: IntArray) -> list[Predictor]:
    """Order the predictors by how often neighbours in them, `among` these rows, share the secret."""

    def promise(predictor: Predictor) -> float:
        rows = among[np.argsort(_place(holdout, predictor, among))]
        return float(holdout.is_right(holdout.truth[rows[1:]], rows[:-1]).sum())

    return sorted(predictors, key=promise, reverse=True)


def look_up(holdout: Holdout, predictor: Predictor) -> Guess:
    """Copy from the known record with the same value of one column, or the nearest: a housemate, an equal weight."""
    place = _place(holdout, predictor, np.arange(len(holdout.truth)))
    rows = holdout.known[np.argsort(place[holdout.known], kind="stable")]
    wanted = place[holdout.asked]
    after = np.minimum(np.searchsorted(place[rows], wanted), len(rows) - 1)
    before = np.maximum(after - 1, 0)
    nearer = np.where(np.abs(place[rows[before]] - wanted) < np.abs(place[rows[after]] - wanted), before, after)
    return Guess(holdout.is_right(holdout.truth[rows[nearer]]), predictor.columns)


def nearest(holdout: Holdout, points: FloatArray, source: str) -> Guess:
    """Copy from the known record of the same band that is nearest, in a records × coordinates matrix."""
    points = (points - points.mean(axis=0)).astype(np.float32)
    known = points[holdout.known]
    distance = (known**2).sum(axis=1) - 2 * points[holdout.asked] @ known.T
    if holdout.band.any():
        distance[holdout.band[holdout.asked, None] != holdout.band[holdout.known]] = np.inf
    return Guess(holdout.is_right(holdout.truth[holdout.known[distance.argmin(axis=1)]]), (source,))


def linear(holdout: Holdout, terms: Sequence[tuple[str, FloatArray]]) -> Iterator[Guess]:
    """Find sums, differences and ratios: by regression for an amount, and by discriminant analysis for a category."""
    names = np.repeat([name for name, _ in terms], [len(rows) for _, rows in terms])
    both = np.concatenate([holdout.fitted, holdout.asked])
    values = np.vstack([np.empty((0, len(both))), *(rows[:, both] for _, rows in terms)])
    x, asked = np.split(values.T, [len(holdout.fitted)])
    if not (is_used := np.ptp(x, axis=0) > 1e-9 * np.abs(x).max(axis=0)).any():
        return
    names, centre, spread = names[is_used], x.mean(axis=0)[is_used], x.std(axis=0)[is_used]
    x, asked = ((part[:, is_used] - centre) / spread for part in (x, asked))
    # The telling direction has almost no variance within a class, so the ridge is tiny where the records allow.
    ridge = 1e-7 if len(x) > 2 * len(names) else 1e-2
    if holdout.numbers is not None:
        y, true = (holdout.numbers[holdout.truth[rows]] for rows in (holdout.fitted, holdout.asked))
        guess, slopes = _regress(x, y, asked, ridge)
        yield Guess(np.abs(guess - true) <= holdout.tolerance, _leading(names, np.abs(slopes)))
        if (is_positive := y > 0).sum() > len(names):  # A product or a quotient is a sum of logarithms.
            guess, slopes = _regress(x[is_positive], np.log(y[is_positive]), asked, ridge)
            error = np.exp(np.minimum(guess, 700)) - true
            yield Guess(np.abs(error) <= holdout.tolerance, _leading(names, np.abs(slopes)))
    if 1 < (count := len(holdout.classes)) <= MOST_CLASSES:
        scores = discriminant(x, holdout.labels, count, ridge=ridge)(asked)
        yield Guess(holdout.by_scores(scores), _leading(names, np.expm1(involvement(x, holdout.labels, count))))


def trees(holdout: Holdout, predictors: Sequence[Predictor], seed: int) -> Iterator[Guess]:
    """Find joint codes, by extremely randomised trees."""
    if not predictors or not 1 < (count := len(holdout.classes)) <= min(MOST_CLASSES, len(holdout.fitted) // 2):
        return
    x, rng = np.array([each.codes for each in predictors], dtype=np.float32).T, np.random.default_rng(seed)
    chances, importance = forest_chances(
        x[holdout.fitted], holdout.labels, x[holdout.asked], count, rng, trees=_TREES, most_tried=_MOST_TRIED
    )
    yield Guess(holdout.by_scores(chances), _leading(np.array([each.columns[0] for each in predictors]), importance))


def _regress(x: FloatArray, y: FloatArray, asked: FloatArray, ridge: float) -> tuple[FloatArray, FloatArray]:
    """Return a ridge regression's predictions for the asked rows, and its slopes."""
    centre = x.mean(axis=0)
    x = x - centre
    slopes = np.linalg.solve(x.T @ x + np.eye(len(centre)) * len(x) * ridge, x.T @ y)
    return (asked - centre) @ slopes + y.mean(), slopes


def _place(holdout: Holdout, predictor: Predictor, rows: IntArray) -> IntArray:
    return (holdout.band[rows].astype(np.int64) << 20) + predictor.codes[rows]


def _leading(names: np.ndarray, sizes: FloatArray) -> tuple[str, ...]:
    distinct, column = np.unique(names, return_inverse=True)
    size = np.bincount(column, sizes)
    return tuple(str(distinct[each]) for each in np.argsort(-size)[:4] if size[each] >= 0.2 * size.max())
