"""The outcome of protecting a file."""

from dataclasses import dataclass, field

import pandas as pd

from sdcaudit.arrays import BoolArray
from sdcaudit.files.labels import Code, ColumnLabels
from sdcaudit.protection.links import Link
from sdcaudit.results import NOT_IN_JSON
from sdcaudit.risk.result import RiskResult


@dataclass(frozen=True, eq=False, repr=False)
class ProtectionResult:
    """The protected `data`, in the input's order, with what it lost and its risk `before` and `after`.

    `loss` and `effects` have a row per variable. `unsafe_records` still miss the target; `target_met` says that there
    are none. `untouched_matches` is τ2 for an intruder whom other records' blanks do not put off. Without keys, there
    are no figures of risk. `value_labels` says what each code with a new meaning stands for, and `links` lists the
    columns found to be another form of a protected one. `linkage` is the share of records found by their
    microaggregated values, before and after. `for_analysts` is what users of the file must be told.

    `coarse` is the data after the changes that keep values true: recodes, rounding and microaggregation. `changed`
    marks the cells that differ from the input, `labels` describes their columns, and `added` names new columns.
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
    links: tuple[Link, ...] = ()
    linkage: tuple[float, float] | None = None
    for_analysts: tuple[str, ...] = ()
    coarse: pd.DataFrame = field(default_factory=pd.DataFrame, metadata=NOT_IN_JSON)
    changed: dict[str, BoolArray] = field(default_factory=dict, metadata=NOT_IN_JSON)
    labels: dict[str, ColumnLabels] = field(default_factory=dict, metadata=NOT_IN_JSON)
    added: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """Return the information lost, by variable."""
        return self.loss.copy()

    def __str__(self) -> str:
        what = "keys" if self.after else "changed columns"
        return "\n".join([self.headline, f"The {what} lost {self.entropy_lost:.1%} of their information.", *self.notes])

    __repr__ = __str__
