"""Joint codes: predictors that name the PSU when they are crossed, as a district and a number inside it do."""

from collections.abc import Iterator

import numpy as np

from sdcaudit.arrays import IntArray, cross
from sdcaudit.attack.column_search.parts import agreement
from sdcaudit.attack.column_search.training import TrainingSet
from sdcaudit.attack.scoring.scores import LARGER_THAN_A_HOUSEHOLD, TELLING_SIZE
from sdcaudit.learning.predictors import Predictor

SHORTLIST = 30
MOST_CROSSED = 14
MOST_PAIRED = 400
# Another predictor must make the groups this much purer, which luck does not.
LEAST_GAIN = 1.05


def best_crossing(
    training: TrainingSet, predictors: list[Predictor], start: IntArray | None = None
) -> tuple[list[Predictor], IntArray]:
    """Cross predictors one at a time while the groups grow purer. The `predictors` come with the strongest first."""
    psu, chosen = training.psu, list[Predictor]()
    needed = np.clip(np.bincount(psu) / 2, 2, TELLING_SIZE)[psu]
    least = np.minimum(needed, LARGER_THAN_A_HOUSEHOLD)

    def purity(groups: IntArray) -> float:
        """The share of a record's fellows that are of its PSU, with small groups discounted and households void."""
        cells = cross(groups, psu)
        sizes = np.bincount(groups)[groups]
        return float(np.mean((sizes >= least) * (np.bincount(cells)[cells] - 1) / (np.maximum(sizes, needed) - 1)))

    groups = np.zeros(len(psu), dtype=np.int64) if start is None else start
    options = [predictor for predictor in predictors if predictor.n_levels <= len(psu) / 2][:SHORTLIST]
    reached = purity(groups)
    while options and len(chosen) < MOST_CROSSED and reached < 0.99:
        crossed = [cross(groups, predictor.codes) for predictor in options]
        purities = np.array([purity(each) for each in crossed])
        best = int(purities.argmax())
        if purities[best] < LEAST_GAIN * reached:
            break
        chosen.append(options[best])
        options = [
            predictor
            for predictor, got in zip(options, purities, strict=True)
            if got > reached and predictor not in chosen
        ]
        groups, reached = crossed[best], float(purities[best])
    return chosen, np.where(np.bincount(groups)[groups] >= least, groups, -1)


def paired_predictors(training: TrainingSet, predictors: list[Predictor]) -> Iterator[Predictor]:
    """Yield pairs of predictors that tell nothing apart but agree together, as when a code is the sum of two others."""
    first, second = training.pairs
    few = [predictor for predictor in predictors if predictor.n_levels <= 300]
    few = few if len(few) <= MOST_PAIRED else sorted(few, key=lambda predictor: -predictor.n_levels)[:MOST_PAIRED]
    if len(few) < 2:
        return
    together = []
    for others in (second, np.roll(second, len(second) // 2)):
        is_equal = np.array([predictor.codes[first] == predictor.codes[others] for predictor in few], dtype=np.float32)
        together.append(is_equal @ is_equal.T + 1)
    inside, across = together
    lift = np.diag(inside) / np.diag(across)
    expected = across * np.outer(lift, lift)
    excess = np.triu(np.where(inside > 1.6 * expected, (inside - expected) / np.sqrt(inside + expected), 0), 1)
    for place in np.argsort(-excess, axis=None)[:3]:
        if excess.flat[place] > 4:
            yield from _combined(few[place // len(few)], few[place % len(few)], training)


def _combined(one: Predictor, other: Predictor, training: TrainingSet) -> Iterator[Predictor]:
    columns, both = tuple(dict.fromkeys(one.columns + other.columns)), f"{one.text} and {other.text}"
    a, b, period = one.codes, other.codes, max(len(one.sizes), len(other.sizes)) - 1
    ways = {"the sum": (a + b) % period, "the difference": (a - b) % period, "the unlike bits": (a - 1) ^ (b - 1)}
    shares = {way: agreement(values[training.pairs[0]], values[training.pairs[1]]) for way, values in ways.items()}
    if shares[way := max(shares, key=shares.__getitem__)] > 0.5:
        yield Predictor(columns, f"{way} of {both}", ways[way].astype(np.float64))
    else:
        yield Predictor(columns, both, a * float(len(other.sizes)) + b)
