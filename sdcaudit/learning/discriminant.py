"""Linear discriminant analysis on values, logarithms and indicators. It finds sums, differences and ratios."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, group_sums, row_blocks
from sdcaudit.learning.predictors import Predictor

MOST_LEVELS = 12
MOST_FEATURES = 240
MOST_PRODUCTS = 1e10
# The telling direction has almost no variance inside classes, so the usual tolerance would throw it away.
TINY = 1e-9


@dataclass(frozen=True, eq=False)
class LinearTerm:
    """A standardised form of a predictor: its "value", its "log" or the indicator of one "level"."""

    predictor: Predictor
    form: str
    values: FloatArray


def linear_terms(predictor: Predictor, *, with_levels: bool = True) -> list[LinearTerm]:
    """Return the forms of a predictor that a linear model can use, with blanks set to the mean."""
    forms = []
    if predictor.n_levels > 2 and (predictor.is_amount or predictor.n_levels > MOST_LEVELS):
        forms.append(("value", predictor.values))
        if predictor.is_amount and np.mean(predictor.values > 0) > 0.6 * np.mean(np.isfinite(predictor.values)):
            forms.append(("log", np.log(np.where(predictor.values > 0, predictor.values, np.nan))))
    if with_levels and predictor.n_levels <= MOST_LEVELS:
        forms += [("level", 1.0 * (predictor.codes == code)) for code in np.flatnonzero(predictor.sizes)[1:]]
    features = []
    for form, values in forms:
        is_there = np.isfinite(values)
        centred = np.where(is_there, values - values[is_there].mean(), 0)
        if (spread := centred.std()) > 0:
            features.append(LinearTerm(predictor, form, centred / spread))
    return features


def as_matrix(features: list[LinearTerm], rows: IntArray | slice = slice(None)) -> FloatArray:
    return np.array([feature.values[rows] for feature in features]).T


def class_means(values: FloatArray, labels: IntArray, n_classes: int) -> FloatArray:
    return group_sums(labels, values, n_classes) / np.maximum(np.bincount(labels, minlength=n_classes), 1)[:, None]


def discriminant(
    known: FloatArray,
    labels: IntArray,
    n_classes: int,
    *,
    ridge: float = TINY,
    weight: FloatArray | None = None,
) -> Callable[[FloatArray], FloatArray]:
    """Fit the rule that gives the log of a row's chance of each class, up to a constant for the row.

    Along each discriminant direction the class means are shrunk by the share of their spread that is noise.
    """
    sizes = np.bincount(labels, minlength=n_classes)
    means, centre = class_means(known, labels, n_classes), known.mean(axis=0)
    if weight is not None:
        totals = np.bincount(labels, weight, n_classes)[:, None] + 1e-300
        means = group_sums(labels, known * weight[:, None], n_classes) / totals
        means += centre - sizes @ means / len(known)
    inside = known - means[labels].astype(known.dtype)
    n_seen = int(np.count_nonzero(sizes))
    variances, axes = np.linalg.eigh(inside.T @ inside / max(1, len(known) - n_seen))
    whiten = axes / np.sqrt(np.maximum(variances, 0) + ridge)
    centres = (means - centre) @ whiten * (sizes > 0)[:, None]
    spreads, directions = np.linalg.eigh(centres.T @ (centres * sizes[:, None]) / max(1, n_seen - 1))
    # Noise alone gives spreads up to the edge of the Marchenko-Pastur law.
    noise = max(1.0, known.shape[1] / n_seen)
    is_kept = spreads > noise
    centres = centres @ directions[:, is_kept] * (1 - noise / spreads[is_kept])
    projection = whiten @ directions[:, is_kept]

    def log_chances(tested: FloatArray) -> FloatArray:
        points = (tested - centre) @ projection.astype(tested.dtype)
        scores = points @ centres.T - 0.5 * (centres**2).sum(axis=1) + np.log(sizes + 1e-9)
        return scores - scores.max(axis=1, keepdims=True)

    return log_chances


def involvement(known: FloatArray, labels: IntArray, n_classes: int) -> FloatArray:
    """Return for each feature how much better the others predict it once the class is known, as a log ratio."""
    inside, centred = known - class_means(known, labels, n_classes)[labels], known - known.mean(axis=0)
    ridge = 1e-6 * len(known) * np.eye(known.shape[1])
    within, overall = (np.diag(np.linalg.inv(each.T @ each + ridge)) for each in (inside, centred))
    return np.log(np.maximum(within, 1e-300) / np.maximum(overall, 1e-300))


def shortlist(predictors: list[Predictor], known: IntArray, labels: IntArray) -> list[LinearTerm]:
    """Return as many features as the records can carry: those of the first predictors, and partners inside classes.

    A ratio's denominator may say nothing of the class by itself, but it goes closely with the numerator there.
    """
    most = int(np.clip(len(known) // 8, 4, MOST_FEATURES))
    features: list[LinearTerm] = []
    for predictor in predictors:
        features += linear_terms(predictor, with_levels=len(features) < most)
    if len(features) <= most:
        return features
    n_rows = int(np.clip(MOST_PRODUCTS / len(features) ** 2, 300, 2000))
    # Whole classes are taken, so that few degrees of freedom go to their means.
    some = np.argsort(labels, kind="stable")[:n_rows]
    rows, labels = known[some], np.unique(labels[some], return_inverse=True)[1]
    values = as_matrix(features, rows).astype(np.float32)
    inside = (values - class_means(values, labels, int(labels.max()) + 1)[labels]).astype(np.float32)
    values -= values.mean(axis=0)
    for each in (inside, values):
        each /= np.linalg.norm(each, axis=0) + 1e-9
    column = pd.factorize(pd.Series([feature.predictor.columns for feature in features]))[0]
    gains, n_first = np.zeros(len(features), dtype=np.float32), most // 2
    for block in row_blocks(len(features), len(features)):
        within, overall = (np.log(np.maximum(1 - (x[:, block].T @ x) ** 2, 1e-5)) for x in (inside, values))
        gains[block] = np.where(column[block, None] == column, 0, overall - 1.1 * within).max(axis=1)
    partners = n_first + np.sort(np.argsort(-gains[n_first:])[: most - n_first])
    return features[:n_first] + [features[place] for place in partners]


def softmax(scores: FloatArray) -> FloatArray:
    """Turn each row of log odds into chances. None is under 1e-13 of the greatest, since tinier numbers are slow."""
    chances = scores - scores.max(axis=1, keepdims=True)
    np.exp(np.maximum(chances, -30, out=chances), out=chances)
    chances /= chances.sum(axis=1, keepdims=True)
    return chances
