"""The one argument of every intruder."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import pandas as pd

from sdcaudit.arrays import BoolArray, IntArray
from sdcaudit.attack.context import AttackContext, WeightedTable
from sdcaudit.attack.findings import AttackedRecords
from sdcaudit.attack.recovery.design import Recovery
from sdcaudit.attack.settings import AttackSettings
from sdcaudit.design import Design

T = TypeVar("T")


@dataclass(frozen=True, eq=False, kw_only=True)
class Case(AttackedRecords):
    """A sample of the `whole` file (its rows `index`), with what else an intruder may ask for.

    `truth` and `moved` have a row for every record of the release, and are for scoring and for insiders alone.
    """

    whole: AttackedRecords
    index: IntArray
    recovery: Recovery
    settings: AttackSettings
    context: AttackContext
    truth: Design | None
    moved: BoolArray | None
    area_profiles: pd.DataFrame | None
    _shared: dict[object, Any] = field(default_factory=dict, init=False)

    @property
    def input_rows(self) -> IntArray:
        """The input's row for each record with weight in the whole file."""
        rows, given = self.whole.ratios.rows, self.context.input_rows
        return rows if given is None else given[rows]

    @property
    def tables(self) -> tuple[WeightedTable, ...]:
        """Every weight of the release with its table, the main one first."""
        if self.context.tables:
            return self.context.tables
        ratios = self.whole.ratios
        return (WeightedTable(self.context.weight, self.whole.columns_of(ratios.rows), ratios.weight, ratios.rows),)

    def shared(self, work: Callable[["Case"], T]) -> T:
        """Return the outcome of work that several intruders need, doing it once."""
        if work not in self._shared:
            self._shared[work] = work(self)
        return self._shared[work]
