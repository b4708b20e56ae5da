"""What the released columns add to the equations: records of one PSU are alike in every column that is clustered.

The equations show how the PSUs differ in the core. The records that they place show how the PSUs differ in all other
columns, and that places more records. So the two together can reach far more than either.
"""

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.learning.mixture import ShiftedMeans, size_penalty, softmax

DAMPING = 0.6


class ColumnEvidence:
    """Adds a `model` of the columns to a solver's log odds. Each record of the model lies in one of the `units`.

    `known` is the PSU of every unit, or −1. One record stands for a household, since its members are alike anyway.
    """

    def __init__(self, model: ShiftedMeans, units: IntArray, known: IntArray, n_psus: int) -> None:
        units, records = np.unique(units, return_index=True)
        self.log_likelihoods = ShiftedMeans(model.features[:, records], model.prior_records).log_likelihoods(n_psus)
        self.is_open = known[units] < 0
        self.places = (np.cumsum(known < 0) - 1)[units[self.is_open]]
        self.chances = (known[units] == np.arange(n_psus)[:, None]).astype(np.float32)

    def __call__(self, scores: FloatArray) -> FloatArray:
        added = self.log_likelihoods(self.chances)[:, self.is_open]
        if self.is_open.all() and self.chances.any():  # An insider knows the PSUs' sizes.
            added += size_penalty(self.chances)
        scores[:, self.places] += added
        self.chances[:, self.is_open] += DAMPING * (softmax(scores[:, self.places]) - self.chances[:, self.is_open])
        return scores
