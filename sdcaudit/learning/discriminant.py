"""Linear discriminant analysis on values, logarithms and indicators. It finds sums, differences and ratios."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross, group_means, row_blocks
from sdcaudit.learning.predictors import MOST_LEVELS, Predictor, positive_logs, standardised

MOST_TERMS, RECORDS_PER_TERM = 240, 8
# The search for partners multiplies terms × terms × records, and takes fewer records to stay within this.
MOST_PRODUCTS = 1e10
# A direction that gives the class away has almost no variance inside classes. The usual tolerance would drop it.
TINY = 1e-9

Form = Literal["value", "log", "level"]


@dataclass(frozen=True, eq=False)
class LinearTerm:
    """A standardised form of a predictor: its value, its logarithm or the indicator of one level."""

    predictor: Predictor
    form: Form
    values: FloatArray


def linear_terms(predictor: Predictor, *, with_levels: bool = True) -> list[LinearTerm]:
    """Return the forms of a predictor that a linear model can use, with blanks set to the mean."""
    forms: list[tuple[Form, FloatArray]] = []
    if predictor.n_levels > 2 and (predictor.is_amount or predictor.n_levels > MOST_LEVELS):
        forms.append(("value", predictor.values))
        if predictor.is_amount and np.mean(predictor.values > 0) > 0.6 * np.mean(np.isfinite(predictor.values)):
            forms.append(("log", positive_logs(predictor.values)))
    if with_levels and predictor.n_levels <= MOST_LEVELS:
        forms += [("level", 1.0 * (predictor.codes == code)) for code in np.flatnonzero(predictor.sizes)[1:]]
    terms = (LinearTerm(predictor, form, standardised(values)) for form, values in forms)
    return [term for term in terms if term.values.any()]


def as_matrix(terms: list[LinearTerm], rows: IntArray | slice = slice(None)) -> FloatArray:
    return np.array([term.values[rows] for term in terms]).T


def discriminant(
    known: FloatArray,
    labels: IntArray,
    n_classes: int,
    *,
    ridge: float = TINY,
    weight: FloatArray | None = None,
) -> Callable[[FloatArray], FloatArray]:
    """Fit Fisher's rule to the `known` rows. It gives a row's log odds of each class against its likeliest.

    Along each discriminant direction the class means are shrunk by the share of their spread that is noise.
    With a `weight`, the class means are weighted.
    """
    sizes, centre = np.bincount(labels, minlength=n_classes), known.mean(axis=0)
    means = group_means(labels, known, n_classes, weight)
    if weight is not None:
        means += centre - sizes @ means / len(known)
    inside = known - means[labels]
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

    def log_odds(tested: FloatArray) -> FloatArray:
        points = (tested - centre) @ projection.astype(tested.dtype)
        scores = points @ centres.T - 0.5 * (centres**2).sum(axis=1) + np.log(sizes + 1e-9)
        return scores - scores.max(axis=1, keepdims=True)

    return log_odds


def involvement(known: FloatArray, labels: IntArray, n_classes: int) -> FloatArray:
    """Return how much each column takes part in a linear function that gives the class away.

    That is the log of its residual variance given the other columns, over that given the class as well.
    """
    inside, centred = known - group_means(labels, known, n_classes)[labels], known - known.mean(axis=0)
    ridge = 1e-6 * len(known) * np.eye(known.shape[1])
    within, overall = (np.diag(np.linalg.inv(each.T @ each + ridge)) for each in (inside, centred))
    return np.log(np.maximum(within, 1e-300) / np.maximum(overall, 1e-300))


def choose_terms(predictors: list[Predictor], known: IntArray, labels: IntArray) -> list[LinearTerm]:
    """Return as many terms as the `known` rows can carry. Half are those of the first predictors.

    The rest are those with the best partner: a ratio's denominator may say nothing of the class by itself, but it
    goes closely with the numerator inside a class.
    """
    most = int(np.clip(len(known) // RECORDS_PER_TERM, 4, MOST_TERMS))
    terms: list[LinearTerm] = []
    for predictor in predictors:
        terms += linear_terms(predictor, with_levels=len(terms) < most)
    if len(terms) <= most:
        return terms
    n_rows, n_first = int(np.clip(MOST_PRODUCTS / len(terms) ** 2, 300, 2000)), most // 2
    # Whole classes are taken, so that few degrees of freedom go to their means.
    some = np.argsort(labels, kind="stable")[:n_rows]
    gains = _partner_gains(terms, known[some], cross(labels[some]))
    partners = n_first + np.sort(np.argsort(-gains[n_first:])[: most - n_first])
    return terms[:n_first] + [terms[place] for place in partners]


def _partner_gains(terms: list[LinearTerm], rows: IntArray, labels: IntArray) -> FloatArray:
    """Return for each term the most by which log(1 − r²) with a term of another column falls inside classes."""
    values = as_matrix(terms, rows).astype(np.float32)
    inside = values - group_means(labels, values)[labels]
    values -= values.mean(axis=0)
    for each in (inside, values):
        each /= np.linalg.norm(each, axis=0) + 1e-9
    column = pd.factorize(pd.Series([term.predictor.columns for term in terms]))[0]
    gains = np.zeros(len(terms), dtype=np.float32)
    for block in row_blocks(len(terms), len(terms)):
        within, overall = (np.log(np.maximum(1 - (x[:, block].T @ x) ** 2, 1e-5)) for x in (inside, values))
        gains[block] = np.where(column[block, None] == column, 0, overall - 1.1 * within).max(axis=1)
    return gains
