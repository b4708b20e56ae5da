"""Latent classes: an outsider clusters the records by their values alone, with no weights and no known PSUs.

The truth gives each feature's intraclass correlation, which an outsider can tell by its design effect, and stops a fit
that no longer gains.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, share_between
from sdcaudit.attack.scoring.scorer import Scored, Scorer
from sdcaudit.attack.scoring.scores import share_placed
from sdcaudit.learning.mixture import ShiftedMeans, fit_independent
from sdcaudit.learning.predictors import MOST_LEVELS, Predictor, standardised

MOST_COLUMNS, MOST_FEATURES, MOST_CLASSES, MOST_TEXTS = 400, 400, 100, 40
# A column is used if the PSUs account for this many times what they would of a random one.
LEAST_F = 2.0
# The weakest features are left out, as far as the others hold this share of the clustering.
KEPT_SHARE = 0.97
# A fit goes on while each of these runs of rounds places this share of the records more.
ROUNDS, LEAST_GAIN = (8, 8, 16, 32, 64, 64), 0.01


class ClassesFound(NamedTuple):
    """How the classes from this many columns `scored`, and the `model` of how the columns differ between PSUs."""

    n_columns: int
    scored: Scored
    model: ShiftedMeans


def fit_latent_classes(columns: list[Predictor], scorer: Scorer, rng: np.random.Generator) -> ClassesFound | None:
    """Fit both mixtures, the second from the first, and keep the better. Fewer than three columns are not fitted."""
    psu = scorer.psu
    features = _clustered_columns(columns, psu)
    if len(features) < 3:
        return None
    none = np.empty((0, len(psu)), dtype=np.float32)
    levels = np.vstack([none, *(rows for column, rows in features.items() if _is_category(column))])
    amounts = np.vstack([none, *(rows[:1] for column, rows in features.items() if not _is_category(column))])
    distinct = [rows[:1] if column.n_levels == 2 else rows for column, rows in features.items()]  # One says all.
    model = _shifted_means(np.vstack(distinct), psu)
    first = _while_gaining(model.fit(min(scorer.n_psus, MOST_CLASSES), rng), psu)
    fit = fit_independent(_standardised_rows(amounts), levels, first)
    second = _while_gaining(fit, psu, placed=share_placed(first.argmax(axis=0), psu) / 2)
    groups = max(first.argmax(axis=0), second.argmax(axis=0), key=lambda each: share_placed(each, psu))
    return ClassesFound(len(features), scorer.score(groups, rng), model)


def _clustered_columns(columns: list[Predictor], psu: IntArray) -> dict[Predictor, FloatArray]:
    """Return the features of the columns that differ most between PSUs, if they do so beyond chance."""
    least = (LEAST_F - 1) * psu.max() / len(psu)
    features, correlation = {}, {}
    for column in columns:
        rows = _features(column)
        correlation[column] = max((share_between(row, psu) for row in rows), default=0)
        if correlation[column] > least:
            features[column] = rows
        if len(features) > MOST_COLUMNS:
            del features[min(features, key=correlation.__getitem__)]
    return features


def _is_category(column: Predictor) -> bool:
    return column.n_levels <= (MOST_LEVELS if column.is_amount else MOST_TEXTS)


def _features(column: Predictor) -> FloatArray:
    """Return a row for each level of a category, or for an amount's value and its distance from the median."""
    if _is_category(column):
        return (column.codes == np.flatnonzero(column.sizes)[:, None]).astype(np.float32)
    if not column.is_amount:
        return np.empty((0, len(column.codes)), dtype=np.float32)
    values = standardised(np.log(column.values) if np.nanmin(column.values) > 0 else column.values)
    return np.array([np.clip(values, -5, 5), np.abs(column.ranks - 0.5)], dtype=np.float32)


def _shifted_means(features: FloatArray, psu: IntArray) -> ShiftedMeans:
    """Model the most clustered features. What many have in common becomes a feature of its own, so it counts once."""
    features = _most_clustered(_standardised_rows(features), psu)[0]
    sizes, axes = np.linalg.eigh(features @ features.T / len(psu))
    # Unrelated features have eigenvalues up to this, the edge of the Marchenko-Pastur law.
    by_chance = (1 + np.sqrt(len(features) / len(psu))) ** 2
    axes = axes[:, sizes > 2 * by_chance]
    factors = axes.T @ features
    rest = features - axes @ factors
    return ShiftedMeans.of(
        *_most_clustered(_standardised_rows(np.vstack([factors, rest[rest.std(axis=1) > 0.2]])), psu)
    )


def _most_clustered(features: FloatArray, psu: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return the features that hold nearly all the clustering, and their intraclass correlations."""
    correlations = np.array([share_between(row, psu) for row in features])
    order = np.argsort(-correlations)
    held = np.cumsum(np.clip(correlations[order], 0, 0.2))
    kept = order[: min(MOST_FEATURES, 1 + int(np.searchsorted(held, KEPT_SHARE * held[-1])))]
    return features[kept], correlations[kept]


def _standardised_rows(features: FloatArray) -> FloatArray:
    centred = features - features.mean(axis=1, keepdims=True)
    return centred / np.maximum(centred.std(axis=1, keepdims=True), 1e-12)


def _while_gaining(fit: Iterator[FloatArray], psu: IntArray, placed: float = 0.0) -> FloatArray:
    """Run a fit until more rounds place hardly any more records, and return its chances."""
    for rounds in ROUNDS:
        chances = next(islice(fit, rounds - 1, None))
        before, placed = placed, share_placed(chances.argmax(axis=0), psu)
        if placed < before + LEAST_GAIN:
            break
    return chances
