"""What the owner tells the attack beside the file and the truth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.attack.column_search.learners import ColumnLearners
from sdcaudit.attack.ratios import Ratios
from sdcaudit.attack.recovery.design import recover_design
from sdcaudit.columns.meaning import Meaning


@dataclass(frozen=True, eq=False)
class WeightedTable:
    """A `weight` that has replicates, its `name`, and the released columns of its table.

    `record` gives the record of the attacked file that each row of `data` belongs to, or −1. The columns'
    `meanings` are what the codebook tells, and `domains` lists the variables that are steered in each domain column.
    """

    name: str
    data: pd.DataFrame
    weight: FloatArray
    record: IntArray
    meanings: Mapping[str, Meaning] | None = None
    domains: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def take(self, rows: IntArray) -> "WeightedTable":
        """Keep some rows, with their missing-value codes blank."""
        data = self.data.iloc[rows].reset_index(drop=True)
        for name, meaning in (self.meanings or {}).items():
            if name in data and meaning.missing_codes:
                data[name] = data[name].mask(meaning.holding(meaning.missing_codes).to_numpy()[rows])
        return WeightedTable(self.name, data, self.weight[rows], self.record[rows])


@dataclass(frozen=True, eq=False)
class EarlierRelease:
    """Another public file of the same sample: its `name`, its columns, and the ratios of any replicate weights.

    `partner` is its row for each row of the present input, or −1. Without it, the files are linked by their values.
    """

    name: str
    data: pd.DataFrame
    ratios: Ratios | None
    partner: IntArray | None = None
    meanings: Mapping[str, Meaning] | None = None

    @cached_property
    def clusters(self) -> IntArray:
        """The cluster that its replicate weights give each of its rows, or −1."""
        clusters = np.full(len(self.data), -1)
        if self.ratios is not None:
            clusters[self.ratios.rows] = recover_design(self.ratios, self.data, np.random.default_rng(0)).clusters
        return clusters


@dataclass(frozen=True, eq=False)
class AttackContext:
    """`input_rows`, `households` and `is_copy` have an entry for each record of the release.

    A copy is a further row of a respondent, as in stacked imputations.
    `tables` holds the main weight, the extra ones and the linked tables; without it there is the main weight alone.
    `linked_rows` gives each linked table whole, ids included, with the record of each of its rows or −1.
    The values of `renumbered` columns differ between releases, but tell the same. Pass the same `learners` for all
    maskings of one study, and they learn from its columns once. `core_size` is the true size of the core of blind
    replicates, and serves only to check that the intruders found it. It is unknown if the weights were made
    elsewhere: then `is_supplied` is true.
    """

    weight: str = "the full weight"
    input_rows: IntArray | None = None
    households: IntArray | None = None
    is_copy: BoolArray | None = None
    renumbered: tuple[str, ...] = ()
    earlier: tuple[EarlierRelease, ...] = ()
    tables: tuple[WeightedTable, ...] = ()
    linked_rows: Mapping[str, tuple[pd.DataFrame, IntArray]] = field(default_factory=dict)
    core_size: int | None = None
    is_supplied: bool = False
    learners: ColumnLearners = field(default_factory=ColumnLearners)

    def respondents_among(self, rows: IntArray) -> IntArray:
        """Return the places among these records of those that are no copies."""
        return np.arange(len(rows)) if self.is_copy is None else np.flatnonzero(~self.is_copy[rows])
