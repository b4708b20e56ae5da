"""The best prediction of a variable against the best from the released keys alone, with a binomial test for luck."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from sdcaudit.arrays import BoolArray, IntArray
from sdcaudit.learning.predictors import Predictor
from sdcaudit.protection.prediction import methods
from sdcaudit.protection.prediction.hidden import HiddenValues
from sdcaudit.protection.prediction.methods import Hits, Holdout
from sdcaudit.protection.prediction.predictability import Predictability

# The best of about ten methods is kept, so a gain is sure only below the first p-value, and suspect below the second.
_SURE, _SUSPECT = 0.001, 0.02
# Blanks fall on rare values, and an intruder knows which. With fewer to a band, the commonest proves nothing.
_FEWEST_BLANKS = 10


@dataclass(frozen=True, eq=False)
class Baselines:
    """What an intruder gets of a `target` from the released `keys` alone. `tested` are the test rows in the file."""

    target: HiddenValues
    holdout: Holdout
    tested: IntArray
    keys: list[Predictor]
    seed: int

    def judge(self, hits: list[Hits], weights: Collection[str]) -> Predictability:
        """Score the best of the `hits`. Trees on the keys are costly, and are grown only once the rest is beaten."""
        found = self._scored(hits, self._simple, weights)
        return self._scored(hits, [*self._simple, *self._trees], weights) if found.gain else found

    @cached_property
    def _simple(self) -> list[Hits]:
        target, holdout = self.target, self.holdout
        baselines, band = [methods.most_usual(holdout, holdout.train)], holdout.band[holdout.test]
        if target.how == "blanked" and holdout.n_hidden >= _FEWEST_BLANKS * len(np.unique(band)):
            baselines.append(methods.most_usual(holdout, holdout.test[: holdout.n_hidden]))
        if target.how == "coarsened" and len(holdout.train):
            constant = Predictor((target.variable,), "its band", np.zeros(len(holdout.truth)))
            baselines.append(methods.look_up(holdout, constant))
        if target.errors is not None:  # Each noisy amount occurs once, so a table from shown to true would be the key.
            baselines.append(Hits(np.abs(target.errors[self.tested]) <= holdout.tolerance, ()))
        elif target.how == "randomised":
            baselines.append(Hits(holdout.is_right(target.likeliest_truth[target.shown[self.tested]]), ()))
        return baselines

    @cached_property
    def _trees(self) -> list[Hits]:
        return list(methods.trees(self.holdout, self.keys, self.seed))

    def _scored(self, hits: list[Hits], baselines: list[Hits], weights: Collection[str]) -> Predictability:
        target, n = self.target, self.holdout.n_hidden
        baseline = max(baselines, key=lambda each: int(each.right[:n].sum()))
        best = max([baseline, *hits], key=lambda each: (each.right[:n].sum(), each.right.sum()))
        n_right, n_by_keys = int(best.right[:n].sum()), int(baseline.right[:n].sum())
        gain = _gain(best.right[:n], baseline.right[:n])
        # With few values the baseline may be wrong by ill luck, and blind guessing within the band then does better.
        n_choices = len(self.holdout.classes) / max(len(np.unique(self.holdout.band[self.holdout.fit_rows])), 1)
        by_chance = max((n_by_keys + 1) / (n + 2), (target.how == "blanked") / max(n_choices, 2))
        p_value = float(scipy.special.bdtrc(n_right - 1, n, by_chance)) if n_right else 1.0
        if p_value >= _SURE:
            # The gain counts as far as the controls bear it out. Weights that were fitted to the released values
            # tell the controls' values in any case, so that proves little.
            is_suspect = n_right == n and (p_value < _SUSPECT or set(best.sources).isdisjoint(weights))
            on_controls = max(baselines, key=lambda each: int(each.right[n:].sum()))
            gain = min(gain, _gain(best.right[n:], on_controls.right[n:])) if is_suspect else 0.0
        sources = tuple(name for name in best.sources if name != target.variable) if gain else ()
        n_hidden, is_doubtful = int(target.hidden.sum()), p_value >= _SURE and gain > 0
        return Predictability(
            target.variable, target.how, n_hidden, n_right / n, n_by_keys / n, gain, is_doubtful, sources
        )


def _gain(right: BoolArray, baseline: BoolArray) -> float:
    missed = int((~baseline).sum())
    return max(0.0, float(right.sum() - baseline.sum()) / missed) if missed else 0.0
