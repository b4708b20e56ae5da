"""The interface of a perturbation. It gives each record or household another's values, or new numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, first_rows
from sdcaudit.protection.settings import Protection
from sdcaudit.results import Progress


@dataclass(frozen=True, eq=False)
class ChangingUnits:
    """Records that change as one: housemates who share a value, the copies of a respondent, or a single record.

    `number` is each record's unit. Per unit: its `values`, a column for each of the `names`, as numbers or codes with
    NaN for missing; its total `weight`; its `cell` of `perturb_within`; and its `owner`, a household or a respondent.
    """

    names: Sequence[str]
    number: IntArray
    values: FloatArray
    weight: FloatArray
    cell: IntArray
    owner: IntArray

    @cached_property
    def rows(self) -> IntArray:
        """The first record of each unit."""
        return first_rows(self.number)


@dataclass(frozen=True, eq=False)
class PerturbationInput:
    """What a method may use besides its units. `keys` are the columns that an intruder knows."""

    data: pd.DataFrame
    keys: Sequence[str]
    rules: Protection
    rng: np.random.Generator
    progress: Progress
    notes: list[str]


@dataclass(frozen=True)
class Perturbation:
    """A perturbation of the columns that its `setting` names.

    A method that `lends` returns each unit's donor, whose values it is to show, or −1 if it found none. Any other
    returns new numbers, or NaN. Units without a new value are blanked. `tell` words the method for analysts, with {}
    for the columns, given the rules, the phrase for the cells, and the number of values if it is one for all cells.
    """

    setting: str
    name: str
    draw: Callable[[ChangingUnits, PerturbationInput], IntArray | FloatArray]
    tell: Callable[[Protection, str, int | None], str]
    lends: bool
    of_amounts: bool
    columns_together: bool
    whole_households: bool = False

    def columns(self, rules: Protection) -> tuple[str, ...]:
        return tuple(getattr(rules, self.setting))


def standardised(values: FloatArray, like: FloatArray) -> FloatArray:
    """Return the values in standard deviations from the mean of each column of `like`."""
    known = np.ma.masked_invalid(like)
    spread = known.std(axis=0).filled(0)
    return (values - known.mean(axis=0).filled(0)) / np.where(spread > 0, spread, 1)
