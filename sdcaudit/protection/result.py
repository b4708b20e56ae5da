"""The outcome of protecting a file."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from sdcaudit.arrays import BoolArray, IntArray
from sdcaudit.files.labels import Code, ColumnLabels
from sdcaudit.protection.other_forms import OtherForm
from sdcaudit.protection.prediction.predictability import Predictability
from sdcaudit.protection.settings import Protection
from sdcaudit.results import NOT_IN_JSON
from sdcaudit.risk.result import RiskResult


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProtectionResult:
    """The protected `data`, in the input's order, with what it lost and its risk `before` and `after`.

    `loss`, `effects` and `filled` have a row per variable. `unsafe_records` still miss the target; `target_met` says
    that there are none. `readings` says how well an intruder predicts the hidden values, and `untouched_matches` is τ2
    for one who predicts none. Without keys, there are no figures of risk. `value_labels` says what each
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
    target: str | None = None
    target_met: bool = True
    unsafe_records: int = 0
    suppressed_values: int
    records_with_suppression: int
    entropy_lost: float
    untouched_matches: float = 0.0
    loss: pd.DataFrame
    comparison: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["measure", "before", "after"]))
    value_labels: dict[str, dict[Code, str]]
    before: RiskResult | None = None
    after: RiskResult | None = None
    notes: tuple[str, ...]
    effects: pd.DataFrame
    filled: pd.DataFrame
    links: tuple[OtherForm, ...]
    readings: tuple[Predictability, ...] = ()
    linkage: tuple[float, float] | None
    table_error: float
    by_step: pd.DataFrame
    told_apart: float
    tabulated: tuple[str, ...]
    distributions: pd.DataFrame
    for_analysts: tuple[str, ...]
    added: tuple[str, ...]
    matched_by_interval: tuple[str, ...] = ()
    tables: tuple[str, ...] = ()
    data: pd.DataFrame = field(metadata=NOT_IN_JSON)
    coarse: pd.DataFrame = field(metadata=NOT_IN_JSON)
    unfilled: pd.DataFrame = field(metadata=NOT_IN_JSON)
    changed: dict[str, BoolArray] = field(metadata=NOT_IN_JSON)
    labels: dict[str, ColumnLabels] = field(metadata=NOT_IN_JSON)
    rules: Protection = field(metadata=NOT_IN_JSON)
    missing_codes: Sequence[str] = field(metadata=NOT_IN_JSON)
    owner: IntArray = field(metadata=NOT_IN_JSON)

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
            records_with_suppression=self.records_with_suppression + other.records_with_suppression,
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
        """Return how well the intruder predicts, by variable and kind of change."""
        return pd.DataFrame([vars(each) | {"sources": ", ".join(each.sources) or None} for each in self.readings])

    def __str__(self) -> str:
        what = "keys" if self.after else "changed columns"
        loss = f"The {what} lost {self.entropy_lost:.1%} of their information. "
        loss += f"Two-way tables are off by {self.table_error:.1%}."
        return "\n".join([self.headline, loss, *self.notes])

    __repr__ = __str__
