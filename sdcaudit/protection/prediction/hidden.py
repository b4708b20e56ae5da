"""The values that protection has hidden, which the intruder tries to predict."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.protection.prediction.predictors import numbers_of
from sdcaudit.protection.recoding import differs
from sdcaudit.protection.result import How, ProtectionResult
from sdcaudit.risk.cells import commonest, varies
from sdcaudit.risk.inputs import variable_codes

_SCALE_LEVELS = 20
# An amount counts as read within this share of the standard deviation that protection left open.
_CLOSE = 0.05


@dataclass(frozen=True, eq=False)
class HiddenValues:
    """The `truth` of a `variable` in the records where it is `hidden`, and what is `shown` in its place.

    Both are codes with 0 for missing. `numbers` gives each true code's number, if the variable is an amount, and
    `errors` how far each record's shown amount is from the true one, if it was changed at random.
    """

    variable: str
    how: How
    hidden: BoolArray
    truth: IntArray
    shown: IntArray
    numbers: FloatArray | None
    errors: FloatArray | None = None

    @cached_property
    def likeliest_truth(self) -> IntArray:
        """The commonest true code behind each shown one."""
        return commonest(self.truth, self.shown)

    @cached_property
    def tolerance(self) -> float:
        """How near a guess of an amount must come."""
        assert self.numbers is not None
        values, shown = self.numbers[self.truth[self.hidden]], self.shown[self.hidden]
        open_part = values - (np.bincount(shown, values) / np.maximum(np.bincount(shown), 1))[shown]
        spread = np.std(open_part if self.how == "coarsened" else self.numbers[self.truth[self.truth > 0]])
        if self.errors is not None:
            spread = np.std(self.errors[self.hidden])
        return max(_CLOSE * float(spread), float(np.diff(np.unique(self.numbers[1:])).min()) / 2)


def hidden_values_of(
    data: pd.DataFrame, result: ProtectionResult, names: Sequence[str], missing_codes: Sequence[str]
) -> list[HiddenValues]:
    """List what protection hid of the named columns. A blank in a recoded column hides the recoded value."""
    secrets = []

    def add(name: str, how: How, hidden: BoolArray, coded: tuple[IntArray, np.ndarray], shown: IntArray) -> None:
        numbers = numbers_of(coded[1]) if len(coded[1]) > _SCALE_LEVELS else None
        is_amount = numbers is not None and np.isfinite(numbers).all() and np.ptp(numbers) > 0
        if hidden.any():
            scale = np.append(np.nan, numbers) if numbers is not None and is_amount else None
            secrets.append(HiddenValues(name, how, hidden, coded[0], shown, scale))

    for name in names:
        if name not in result.changed:
            continue
        coarse, shown = (variable_codes(frame, name, missing_codes) for frame in (result.coarse, result.unfilled))
        if differs(data[name], result.coarse[name]).any():
            true = variable_codes(data, name, missing_codes)
            add(name, "coarsened", varies(true[0], coarse[0]) & (shown[0] > 0), true, coarse[0])
        if (differs(result.coarse[name], result.unfilled[name]) & (shown[0] > 0)).any():
            add(name, "randomised", shown[0] > 0, coarse, shown[0])
            if (true_numbers := secrets[-1].numbers) is not None and (new := numbers_of(shown[1])) is not None:
                secrets[-1] = replace(secrets[-1], errors=np.append(np.nan, new)[shown[0]] - true_numbers[coarse[0]])
        add(name, "blanked", (coarse[0] > 0) & (shown[0] == 0), coarse, np.zeros_like(shown[0]))
    return secrets
