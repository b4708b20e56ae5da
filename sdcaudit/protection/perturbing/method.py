"""The interface of a perturbation. It gives each record or household another's values, or new numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.protection.settings import Protection
from sdcaudit.protection.table import TableToProtect
from sdcaudit.results import Progress


@dataclass(frozen=True, eq=False)
class ChangingUnits:
    """Records that change as one: housemates who share a value, the copies of a respondent, or a single record.

    `data` is the `table` as it now stands, and `number` each record's unit. Per unit: its `values`, a column for each
    of the `names`, as numbers or codes with NaN for missing; its total `weight`; its `cell` of `perturb_within`; and
    its `owner`, a household or a respondent.
    """

    table: TableToProtect
    data: pd.DataFrame
    names: Sequence[str]
    number: IntArray
    values: FloatArray
    weight: FloatArray
    cell: IntArray
    owner: IntArray


class Perturbed(NamedTuple):
    """For each unit, its donor (−1 if it found none) or its new numbers (NaN if it has none). Those are blanked."""

    new: IntArray | FloatArray
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Perturbation:
    """A perturbation of the columns that its `setting` names.

    A method that `uses_donors` shows each unit with another's values, and any other makes new numbers. `describe`
    words it for analysts, with {} for the columns, given the rules, the phrase for the cells, and the number of values
    if that is one for all cells. `remedy` is for a file in which no cell has enough values.
    """

    setting: str
    name: str
    draw: Callable[[ChangingUnits, np.random.Generator, Progress], Perturbed]
    describe: Callable[[Protection, str, int | None], str]
    uses_donors: bool = False
    of_amounts: bool = False
    columns_together: bool = False
    whole_households: bool = False
    described_by_column: bool = False
    remedy: str = "Name fewer columns under perturb_within."

    def columns(self, rules: Protection) -> tuple[str, ...]:
        return tuple(getattr(rules, self.setting))


def standardised(values: FloatArray, like: FloatArray) -> FloatArray:
    """Return the values in standard deviations from the mean of each column of `like`."""
    known = np.ma.masked_invalid(like)
    spread = known.std(axis=0).filled(0)
    return (values - known.mean(axis=0).filled(0)) / np.where(spread > 0, spread, 1)
