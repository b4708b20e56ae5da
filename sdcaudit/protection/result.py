"""The outcome of protecting a file."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, IntArray
from sdcaudit.files.labels import Code, ColumnLabels
from sdcaudit.protection.links import OtherForm
from sdcaudit.protection.settings import Protection
from sdcaudit.results import NOT_IN_JSON
from sdcaudit.risk.result import RiskResult

How = Literal["coarsened", "randomised", "blanked"]
REPLICATES = "the replicate weights"
"""What stands for them among the sources of a reading."""


@dataclass(frozen=True)
class Reading:
    """How well the `n_hidden` values of a `variable` can be read, and from which `sources`.

    `right` is the share that the best guesser gets, and `baseline` the share that the released keys alone give.
    `gain` is (right − baseline) / (1 − baseline), or 0 if luck explains it. A gain that `is_doubtful` rests on too
    few values, though the guesser gains as much on other records. `table` names a linked one.
    """

    variable: str
    how: How
    n_hidden: int
    right: float
    baseline: float
    gain: float
    is_doubtful: bool
    sources: tuple[str, ...]
    table: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class ProtectionResult:
    """The protected `data`, in the input's order, with what it lost and its risk `before` and `after`.

    `loss`, `effects` and `filled` have a row per variable. `unsafe_records` still miss the target; `target_met` says
    that there are none. `readings` says how well the release gives hidden values back, and `untouched_matches` is τ2
    for an intruder who reads none back. Without keys, there are no figures of risk. `value_labels` says what each
    code with a new meaning stands for, and `links` lists the columns found to be another form of a protected one.
    `linkage` is the share of records found by their perturbed amounts, before and after. `for_analysts` is what
    users of the file must be told.

    `table_error` is the loss by which plans are compared: the share of the weight that leaves its cell in the two-way
    tables of the `tabulated` columns. `told_apart` is how well a model tells the released records from the original
    ones, from 0 to 1. `distributions` has the shares of each changed variable before and after, and
    `by_step` the error and the expected matches after each step.

    `coarse` is the data after the changes that keep values true: recodes, rounding and microaggregation. `unfilled` is
    the data before any blank is filled. `changed` marks the cells that differ from the input, `labels` describes
    their columns, and `added` names new columns. The `rules` were applied with these `missing_codes`, and `owner`
    numbers each row's household or respondent. The keys in `matched_by_interval` were moved only a little. With linked
    `tables`, each single figure of loss is that of the worst table.
    """

    headline: str
    target: str | None
    target_met: bool
    unsafe_records: int
    suppressed_values: int
    records_with_suppression: int
    entropy_lost: float
    untouched_matches: float
    loss: pd.DataFrame
    comparison: pd.DataFrame
    value_labels: dict[str, dict[Code, str]]
    before: RiskResult | None
    after: RiskResult | None
    notes: tuple[str, ...]
    data: pd.DataFrame = field(metadata=NOT_IN_JSON)
    effects: pd.DataFrame = field(default_factory=pd.DataFrame)
    filled: pd.DataFrame = field(default_factory=pd.DataFrame)
    links: tuple[OtherForm, ...] = ()
    readings: tuple[Reading, ...] = ()
    linkage: tuple[float, float] | None = None
    table_error: float = 0.0
    by_step: pd.DataFrame = field(default_factory=pd.DataFrame)
    told_apart: float = 0.0
    tabulated: tuple[str, ...] = ()
    distributions: pd.DataFrame = field(default_factory=pd.DataFrame)
    for_analysts: tuple[str, ...] = ()
    coarse: pd.DataFrame = field(default_factory=pd.DataFrame, metadata=NOT_IN_JSON)
    unfilled: pd.DataFrame = field(default_factory=pd.DataFrame, metadata=NOT_IN_JSON)
    changed: dict[str, BoolArray] = field(default_factory=dict, metadata=NOT_IN_JSON)
    labels: dict[str, ColumnLabels] = field(default_factory=dict, metadata=NOT_IN_JSON)
    added: tuple[str, ...] = ()
    rules: Protection = field(default_factory=Protection, metadata=NOT_IN_JSON)
    missing_codes: Sequence[str] = field(default=(), metadata=NOT_IN_JSON)
    owner: IntArray = field(default_factory=lambda: np.zeros(0, dtype=np.int64), metadata=NOT_IN_JSON)
    matched_by_interval: tuple[str, ...] = ()
    tables: tuple[str, ...] = ()

    def with_table(self, name: str, other: "ProtectionResult") -> "ProtectionResult":
        """Add the account of a linked table's protection. The data and the cells that changed stay this table's."""

        def joined(part: str) -> pd.DataFrame:
            own, more = getattr(self, part), getattr(other, part)
            more = more.assign(variable=[f"{name}.{variable}" for variable in more["variable"]])
            return pd.concat([each for each in (own, more) if len(each)] or [own], ignore_index=True)

        is_changed = bool(self.changed or self.after or self.tables)
        return replace(
            self,
            headline=f"{self.headline + ' ' if is_changed else ''}In {name}: {other.headline}",
            suppressed_values=self.suppressed_values + other.suppressed_values,
            entropy_lost=max(self.entropy_lost, other.entropy_lost),
            table_error=max(self.table_error, other.table_error),
            told_apart=max(self.told_apart, other.told_apart),
            linkage=max(filter(None, (self.linkage, other.linkage)), key=lambda pair: pair[1], default=None),
            loss=joined("loss"),
            effects=joined("effects"),
            distributions=joined("distributions"),
            notes=(*self.notes, *(f"In {name}: {note}" for note in other.notes)),
            for_analysts=(*self.for_analysts, *(f"In the table {name}: {line}" for line in other.for_analysts)),
            tables=(*self.tables, name),
        )

    def to_frame(self) -> pd.DataFrame:
        """Return the information lost, by variable."""
        return self.loss.copy()

    def readings_frame(self) -> pd.DataFrame:
        """Return what the intruder reads back, by variable and kind of change."""
        return pd.DataFrame([vars(each) | {"sources": ", ".join(each.sources) or None} for each in self.readings])

    def __str__(self) -> str:
        what = "keys" if self.after else "changed columns"
        loss = f"The {what} lost {self.entropy_lost:.1%} of their information. "
        loss += f"Two-way tables are off by {self.table_error:.1%}."
        return "\n".join([self.headline, loss, *self.notes])

    __repr__ = __str__
