"""Joint codes: predictors that name the PSU when they are crossed, as a district and a number inside it do."""

from collections.abc import Iterator

import numpy as np

from sdcaudit.arrays import IntArray, cross
from sdcaudit.attack.column_search.parts import agreement
from sdcaudit.attack.column_search.training import TrainingSet
from sdcaudit.attack.scoring.scorer import Scorer
from sdcaudit.attack.scoring.scores import LARGER_THAN_A_HOUSEHOLD, full_credit_size
from sdcaudit.learning.predictors import Predictor, columns_of

SHORTLIST = 30
MOST_CROSSED = 14
MOST_PAIRED = 400
# Another predictor must make the groups this much purer, which luck does not.
LEAST_GAIN = 1.05


def best_crossing(scorer: Scorer, predictors: list[Predictor]) -> tuple[list[Predictor], IntArray]:
    """Cross predictors one at a time while the groups grow purer. The `predictors` come with the strongest first."""
    psu, chosen = scorer.psu, list[Predictor]()
    needed = full_credit_size(np.bincount(psu))[psu]
    least = np.minimum(needed, LARGER_THAN_A_HOUSEHOLD)

    def purity(groups: IntArray) -> float:
        """The share of the others in a record's group that share its PSU. Small groups count less, households not."""
        cells = cross(groups, psu)
        sizes = np.bincount(groups)[groups]
        return float(np.mean((sizes >= least) * (np.bincount(cells)[cells] - 1) / (np.maximum(sizes, needed) - 1)))

    groups = np.zeros(len(psu), dtype=np.int64) if scorer.public is None else scorer.public
    options = [predictor for predictor in predictors if predictor.n_levels <= len(psu) / 2][:SHORTLIST]
    reached = purity(groups)
    while options and len(chosen) < MOST_CROSSED and reached < 0.99:
        purities = {predictor: purity(cross(groups, predictor.codes)) for predictor in options}
        best = max(purities, key=purities.__getitem__)
        if purities[best] < LEAST_GAIN * reached:
            break
        chosen.append(best)
        options = [each for each in options if purities[each] > reached and each is not best]
        groups, reached = cross(groups, best.codes), purities[best]
    return chosen, np.where(np.bincount(groups)[groups] >= least, groups, -1)


def paired_predictors(training: TrainingSet, predictors: list[Predictor]) -> Iterator[Predictor]:
    """Yield pairs of predictors that tell nothing apart but agree together, as when a code is the sum of two others.

    Two records of one PSU then agree in both far more often than their agreement in each would have it.
    """
    first, second = training.pairs
    few = [predictor for predictor in predictors if predictor.n_levels <= 300]
    few = few if len(few) <= MOST_PAIRED else sorted(few, key=lambda predictor: -predictor.n_levels)[:MOST_PAIRED]
    if len(few) < 2:
        return
    agreeing = []
    for others in (second, np.roll(second, len(second) // 2)):
        is_equal = np.array([predictor.codes[first] == predictor.codes[others] for predictor in few], dtype=np.float32)
        agreeing.append(is_equal @ is_equal.T + 1)
    inside, across = agreeing
    lift = np.diag(inside) / np.diag(across)
    expected = across * np.outer(lift, lift)
    excess = np.triu(np.where(inside > 1.6 * expected, (inside - expected) / np.sqrt(inside + expected), 0), 1)
    for place in np.argsort(-excess, axis=None)[:3]:
        if excess.flat[place] > 4:
            yield _combined(few[place // len(few)], few[place % len(few)], training)


def _combined(one: Predictor, other: Predictor, training: TrainingSet) -> Predictor:
    """Return the function of two predictors that is constant inside PSUs, or else just the two crossed."""
    columns, both = columns_of([one, other]), f"{one.text} and {other.text}"
    a, b, period = one.codes, other.codes, max(len(one.sizes), len(other.sizes)) - 1
    ways = {"the sum": (a + b) % period, "the difference": (a - b) % period, "the unlike bits": (a - 1) ^ (b - 1)}
    shares = {way: agreement(values[training.pairs[0]], values[training.pairs[1]]) for way, values in ways.items()}
    if shares[way := max(shares, key=shares.__getitem__)] > 0.5:
        return Predictor(columns, f"{way} of {both}", ways[way].astype(np.float64))
    return Predictor(columns, both, a * float(len(other.sizes)) + b)
