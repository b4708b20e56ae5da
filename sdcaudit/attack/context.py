"""What the owner tells the attack beside the file and the truth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.attack.cache import AttackCache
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

    @cached_property
    def with_missing_codes(self) -> dict[str, Meaning]:
        return {name: each for name, each in (self.meanings or {}).items() if name in self.data and each.missing_codes}

    def holds_missing_code(self, name: str) -> BoolArray:
        meaning = self.with_missing_codes[name]
        return meaning.holding(meaning.missing_codes).to_numpy()

    def take(self, rows: IntArray) -> "WeightedTable":
        """Keep some rows, with their missing-value codes blank."""
        data = self.data.iloc[rows].reset_index(drop=True)
        for name in self.with_missing_codes:
            data[name] = data[name].mask(self.holds_missing_code(name)[rows])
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
        if self.ratios is None:
            return np.full(len(self.data), -1)
        return self.ratios.by_record(recover_design(self.ratios, self.data, np.random.default_rng(0)).clusters)


@dataclass(frozen=True, eq=False)
class AttackContext:
    """What the attack is told of the release, beside its ratios and columns. Every field is optional.

    - `weight`: the name of the main weight.
    - `input_rows`, `households`, `is_copy`: for each record of the release, its row in the input, its household, and
      whether it is a further row of a respondent, as in stacked imputations.
    - `renumbered`: the columns that hold other random ids in each release.
    - `earlier`: other public files of the same sample.
    - `tables`: the main weight, the extra ones and those of linked tables. Without it there is the main weight alone.
    - `linked_rows`: each linked table whole, ids included, with the record of each of its rows or −1.
    - `core_size`: the true size of the core of blind replicates, which serves only to check that the intruders found
      it. It is unknown if the weights were made elsewhere: then `is_supplied` is true.
    - `cache`: pass the same one for all maskings of an input, and its columns are searched once.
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
    cache: AttackCache = field(default_factory=AttackCache)

    def in_input(self, records: IntArray) -> IntArray:
        """Return the input's row for each of these records of the release."""
        return records if self.input_rows is None else self.input_rows[records]

    def households_of(self, records: IntArray) -> IntArray | None:
        return None if self.households is None else self.households[records]

    def respondents_among(self, rows: IntArray) -> IntArray:
        """Return the places among these records of those that are no copies."""
        return np.arange(len(rows)) if self.is_copy is None else np.flatnonzero(~self.is_copy[rows])
