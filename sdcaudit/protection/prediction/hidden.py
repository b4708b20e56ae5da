"""The values that protection has hidden, which the intruder tries to predict."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.columns import as_numbers
from sdcaudit.columns.dates import as_dates
from sdcaudit.protection.other_forms import OtherForm
from sdcaudit.protection.prediction.predictability import How
from sdcaudit.protection.recoding import differs
from sdcaudit.protection.result import ProtectionResult
from sdcaudit.risk.cells import commonest, varies
from sdcaudit.risk.coding import code_column

# Numbers or dates with more values than this are amounts, and a prediction of them need not be exact.
_MOST_CATEGORIES = 20
# An amount counts as predicted within this share of the standard deviation that protection left open.
_CLOSE = 0.05


@dataclass(frozen=True, eq=False)
class HiddenValues:
    """The `truth` of a `variable` in the records where it is `hidden`, and what is `shown` in its place.

    Both are codes with 0 for missing. What is shown of a finer form of a key is that key. `numbers` gives each true
    code's number, if the variable is an amount, and `errors` how far each record's shown amount is from the true one,
    if it was changed at random.
    """

    variable: str
    how: How
    hidden: BoolArray
    truth: IntArray
    shown: IntArray
    numbers: FloatArray | None
    errors: FloatArray | None = None

    @property
    def band(self) -> IntArray:
        """What is shown, where that confines the truth, as a recode does. Elsewhere 0."""
        return self.shown * (self.how != "randomised")

    @cached_property
    def likeliest_truth(self) -> IntArray:
        """The commonest true code behind each shown one."""
        return commonest(self.truth, self.shown)

    @cached_property
    def tolerance(self) -> float:
        """How near a prediction must come. It is at least half the least step between two amounts."""
        if self.numbers is None:
            return 0.0
        if self.errors is not None:
            left_open = self.errors[self.hidden]
        elif self.band.any():
            values, shown = self.numbers[self.truth[self.hidden]], self.shown[self.hidden]
            left_open = values - np.bincount(shown, values)[shown] / np.bincount(shown)[shown]
        else:
            left_open = self.numbers[self.truth[self.truth > 0]]
        return max(_CLOSE * float(np.std(left_open)), float(np.diff(np.unique(self.numbers[1:])).min()) / 2)


def hidden_values_of(data: pd.DataFrame, result: ProtectionResult, name: str) -> Iterator[HiddenValues]:
    """Yield what protection hid of a column in each way. A blank in a recoded column hides the recoded value."""
    true, coarse, shown = (code_column(x, name, result.missing_codes) for x in (data, result.coarse, result.unfilled))
    is_shown, amounts = shown.codes > 0, _amounts(coarse.values)
    is_merged = varies(true.codes, coarse.codes) & is_shown
    if is_merged.any():
        yield HiddenValues(name, "coarsened", is_merged, true.codes, coarse.codes, _amounts(true.values))
    if (differs(result.coarse[name], result.unfilled[name]) & is_shown).any():
        errors = None
        if amounts is not None and not np.isnan(new := _numbers(shown.values)).any():
            errors = np.append(np.nan, new)[shown.codes] - amounts[coarse.codes]
        yield HiddenValues(name, "randomised", is_shown, coarse.codes, shown.codes, amounts, errors)
    if (is_blanked := (coarse.codes > 0) & ~is_shown).any():
        yield HiddenValues(name, "blanked", is_blanked, coarse.codes, np.zeros_like(shown.codes), amounts)


def blanks_of_finer_form(result: ProtectionResult, form: OtherForm) -> Iterator[HiddenValues]:
    """Yield the blanks in a finer form of a key, in the records that still show the key itself."""
    truth, key = (code_column(result.coarse, name, result.missing_codes) for name in (form.column, form.key))
    is_blanked = (result.unfilled[form.column].isna() & result.unfilled[form.key].notna()).to_numpy()
    if (hidden := is_blanked & (truth.codes > 0)).any():
        yield HiddenValues(form.column, "blanked", hidden, truth.codes, key.codes, _amounts(truth.values))


def _amounts(values: np.ndarray) -> FloatArray | None:
    """Return the number of each code, with NaN for missing, if the values are those of an amount."""
    numbers = _numbers(values) if len(values) > _MOST_CATEGORIES else np.empty(0)
    return np.append(np.nan, numbers) if len(numbers) and np.isfinite(numbers).all() and np.ptp(numbers) > 0 else None


def _numbers(values: np.ndarray) -> FloatArray:
    """Return values as numbers, and dates as days, with NaN for any other."""
    if (dates := as_dates(pd.Series(values))) is not None:
        return np.asarray(dates.to_numpy().astype("datetime64[s]").astype(np.float64) / 86_400)
    return as_numbers(pd.Series(values))
