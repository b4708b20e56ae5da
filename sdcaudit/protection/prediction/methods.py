"""Methods of predicting a hidden value. Each learns from the training rows, and says which test rows it gets right."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.learning.discriminant import discriminant, involvement
from sdcaudit.learning.forest import forest_chances
from sdcaudit.learning.predictors import Predictor
from sdcaudit.risk.cells import commonest

# Limits that keep a model to a fraction of a second: its classes, its records, its trees, and the columns in a split.
_MOST_CLASSES, _MOST_FITTED = 120, 3_000
_TREES, _MOST_TRIED = 20, 12


@dataclass(frozen=True, eq=False)
class Holdout:
    """The true codes of some records, split into `train` rows, in random order, and `test` rows.

    The first `n_hidden` test rows have a hidden value. Any others show theirs, and are controls for a gain that may be
    luck. A prediction must lie in the record's own `band`, which is what a recode shows. Where the codes stand for
    `numbers`, it may be off by `tolerance`.
    """

    truth: IntArray
    band: IntArray
    train: IntArray
    test: IntArray
    n_hidden: int
    numbers: FloatArray | None
    tolerance: float

    def is_right(self, predicted: IntArray, rows: IntArray | None = None) -> BoolArray:
        truth = self.truth[self.test if rows is None else rows]
        if self.numbers is None:
            return np.asarray(predicted == truth)
        return np.abs(self.numbers[predicted] - self.numbers[truth]) <= self.tolerance

    @cached_property
    def classes(self) -> IntArray:
        return np.unique(self.truth[self.fit_rows])

    @property
    def fit_rows(self) -> IntArray:
        """The training rows that a model is fitted to."""
        return self.train[:_MOST_FITTED]

    @property
    def labels(self) -> IntArray:
        """The class of each of those rows."""
        return np.searchsorted(self.classes, self.truth[self.fit_rows])

    def by_scores(self, scores: FloatArray) -> BoolArray:
        """Predict, for each test row, the class with the highest score among those of its band."""
        band = np.zeros(self.truth.max() + 1, dtype=np.int64)
        band[self.truth] = self.band
        fits = band[self.classes] == self.band[self.test, None]
        return self.is_right(self.classes[np.where(fits, scores, -np.inf).argmax(axis=1)])


@dataclass(frozen=True, eq=False)
class Hits:
    """Which test rows a method got `right`, and the released columns that it leaned on most."""

    right: BoolArray
    sources: tuple[str, ...]


def most_usual(holdout: Holdout, rows: IntArray) -> Hits:
    """Predict the value that is commonest in the record's band, among the given rows."""
    best = commonest(holdout.truth[rows], holdout.band[rows], holdout.band.max() + 1)
    return Hits(holdout.is_right(best[holdout.band[holdout.test]]), ())


def best_first(holdout: Holdout, predictors: Iterable[Predictor], among: IntArray) -> list[Predictor]:
    """Order the predictors by how often neighbours in them, `among` these rows, share the true value."""

    def agreement(predictor: Predictor) -> float:
        rows = among[np.argsort(_place(holdout, predictor, among))]
        return float(holdout.is_right(holdout.truth[rows[1:]], rows[:-1]).sum())

    return sorted(predictors, key=agreement, reverse=True)


def look_up(holdout: Holdout, predictor: Predictor) -> Hits:
    """Copy from the training record with the same value of one column, or the nearest: a housemate, an equal weight."""
    place = _place(holdout, predictor, np.arange(len(holdout.truth)))
    rows = holdout.train[np.argsort(place[holdout.train], kind="stable")]
    wanted = place[holdout.test]
    after = np.minimum(np.searchsorted(place[rows], wanted), len(rows) - 1)
    before = np.maximum(after - 1, 0)
    nearer = np.where(np.abs(place[rows[before]] - wanted) < np.abs(place[rows[after]] - wanted), before, after)
    return Hits(holdout.is_right(holdout.truth[rows[nearer]]), predictor.columns)


def nearest(holdout: Holdout, points: FloatArray, source: str) -> Hits:
    """Copy from the training record of the same band that is nearest, in a records × coordinates matrix."""
    points = (points - points.mean(axis=0)).astype(np.float32)
    known = points[holdout.train]
    distance = (known**2).sum(axis=1) - 2 * points[holdout.test] @ known.T
    if holdout.band.any():
        distance[holdout.band[holdout.test, None] != holdout.band[holdout.train]] = np.inf
    return Hits(holdout.is_right(holdout.truth[holdout.train[distance.argmin(axis=1)]]), (source,))


def linear(holdout: Holdout, terms: Sequence[tuple[str, FloatArray]]) -> Iterator[Hits]:
    """Find sums, differences and ratios: by regression for an amount, and by discriminant analysis for a category."""
    names = np.repeat([name for name, _ in terms], [len(rows) for _, rows in terms])
    both = np.concatenate([holdout.fit_rows, holdout.test])
    values = np.vstack([np.empty((0, len(both))), *(rows[:, both] for _, rows in terms)])
    x, test = np.split(values.T, [len(holdout.fit_rows)])
    if not (is_used := np.ptp(x, axis=0) > 1e-9 * np.abs(x).max(axis=0)).any():
        return
    names, centre, spread = names[is_used], x.mean(axis=0)[is_used], x.std(axis=0)[is_used]
    x, test = ((part[:, is_used] - centre) / spread for part in (x, test))
    # The telling direction has almost no variance within a class, so the ridge is tiny where the records allow.
    ridge = 1e-7 if len(x) > 2 * len(names) else 1e-2
    if holdout.numbers is not None:
        y, true = (holdout.numbers[holdout.truth[rows]] for rows in (holdout.fit_rows, holdout.test))
        predicted, slopes = _regress(x, y, test, ridge)
        yield Hits(np.abs(predicted - true) <= holdout.tolerance, _leading(names, np.abs(slopes)))
        if (is_positive := y > 0).sum() > len(names):  # A product or a quotient is a sum of logarithms.
            predicted, slopes = _regress(x[is_positive], np.log(y[is_positive]), test, ridge)
            error = np.exp(np.minimum(predicted, 700)) - true
            yield Hits(np.abs(error) <= holdout.tolerance, _leading(names, np.abs(slopes)))
    if 1 < (count := len(holdout.classes)) <= _MOST_CLASSES:
        scores = discriminant(x, holdout.labels, count, ridge=ridge)(test)
        yield Hits(holdout.by_scores(scores), _leading(names, np.expm1(involvement(x, holdout.labels, count))))


def trees(holdout: Holdout, predictors: Sequence[Predictor], seed: int) -> Iterator[Hits]:
    """Find joint codes, by extremely randomised trees."""
    if not predictors or not 1 < (count := len(holdout.classes)) <= min(_MOST_CLASSES, len(holdout.fit_rows) // 2):
        return
    x, rng = np.array([each.codes for each in predictors], dtype=np.float32).T, np.random.default_rng(seed)
    chances, importance = forest_chances(
        x[holdout.fit_rows], holdout.labels, x[holdout.test], count, rng, trees=_TREES, most_tried=_MOST_TRIED
    )
    yield Hits(holdout.by_scores(chances), _leading(np.array([each.columns[0] for each in predictors]), importance))


def _regress(x: FloatArray, y: FloatArray, test: FloatArray, ridge: float) -> tuple[FloatArray, FloatArray]:
    """Return a ridge regression's predictions for the test rows, and its slopes."""
    centre = x.mean(axis=0)
    x = x - centre
    slopes = np.linalg.solve(x.T @ x + np.eye(len(centre)) * len(x) * ridge, x.T @ y)
    return (test - centre) @ slopes + y.mean(), slopes


def _place(holdout: Holdout, predictor: Predictor, rows: IntArray) -> IntArray:
    """Return numbers that sort the rows by band, and then by the predictor."""
    return (holdout.band[rows].astype(np.int64) << 20) + predictor.codes[rows]


def _leading(names: np.ndarray, sizes: FloatArray) -> tuple[str, ...]:
    """Return up to four columns whose terms matter most, each with at least a fifth of the first one's size."""
    distinct, column = np.unique(names, return_inverse=True)
    size = np.bincount(column, sizes)
    return tuple(str(distinct[each]) for each in np.argsort(-size)[:4] if size[each] >= 0.2 * size.max())
