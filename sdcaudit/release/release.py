"""A release: what an outsider would hold, whether it was made here or read from a published file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, IntArray
from sdcaudit.attack.ratios import Ratios, ratios_of, read_ratios
from sdcaudit.columns import cell_codes, with_columns
from sdcaudit.columns.names import STORED
from sdcaudit.design import Design, Replicates, replicate_names
from sdcaudit.files.read_back import ReadBack
from sdcaudit.masking.result import MaskingResult
from sdcaudit.masking.tables import ReleasedTable
from sdcaudit.release.linked.summaries import summaries
from sdcaudit.release.supplied import SuppliedWeights
from sdcaudit.results import Progress
from sdcaudit.series.stored.kept import KeptTables


@dataclass(frozen=True, eq=False, repr=False)
class Release:
    """A public file, and the confidential way back from it.

    `data` holds the released columns and `replicates` their weights, both in the input's order. Row i of the public
    file is row `order[i]` of the input. `steps` is what each masking step did. `changed` names the columns that
    weighting, renumbering or linking set, and `finer` holds what a stored column tells beyond its values, such as
    which missing code it has. A release that was read has its `supplied` weights, or else masked `codes`.

    `extra` holds the replicates of each further weight. Each `linked` table is a release of its own, which joins the
    main one on its `id`; `main_row` is the main table's input row for each of its rows.

    `tables` holds every weight with its table, as the masking saw them, and `unweighted` the replicates before any
    weighting was redone. `kept` is what its folder keeps for later releases, and `notes` are those of its making.
    """

    data: pd.DataFrame
    weight: str
    order: IntArray
    replicates: Replicates | None = None
    steps: tuple[MaskingResult, ...] = ()
    read_back: ReadBack | None = None
    supplied: SuppliedWeights | None = None
    codes: Design | None = None
    extra: Mapping[str, Replicates] = field(default_factory=dict)
    linked: Mapping[str, "Release"] = field(default_factory=dict)
    id: tuple[str, ...] = ()
    main_row: IntArray | None = None
    changed: frozenset[str] = frozenset()
    finer: Mapping[str, pd.Series] = field(default_factory=dict)
    tables: Sequence[ReleasedTable] = ()
    unweighted: Replicates | None = None
    kept: KeptTables | None = None
    notes: tuple[str, ...] = ()

    @property
    def replicate_names(self) -> list[str]:
        return replicate_names(self.replicates.n_replicates) if self.replicates else []

    @property
    def replicate_sets(self) -> dict[str, list[str]]:
        """The names of the replicate weights of each weight, the main one first."""
        names = self.replicate_names
        extra = {weight: [f"{weight}_{name}" for name in names] for weight in self.extra}
        return {self.weight: names} | extra if names else {}

    @property
    def names_in_file(self) -> dict[str, str]:
        """The name that each column and replicate weight has in the written file, since a format may change it."""
        header = [*self.data.columns, *(name for names in self.replicate_sets.values() for name in names)]
        return dict(self.read_back.names) if self.read_back else {name: name for name in header}

    @property
    def has_weights(self) -> bool:
        """Whether analysts get anything to compute variances with."""
        return bool(self.replicates or (self.supplied and self.supplied.are_there))

    @property
    def moved(self) -> BoolArray | None:
        """Whether a swap moved each record, or None without a swap."""
        flags = [step.moved for step in self.steps if step.moved is not None]
        return np.any(flags, axis=0) if flags else None

    def ratios_seen(self, rows: IntArray, progress: Progress) -> Ratios:
        """Return replicate weight over full weight for these input rows, or for all if the weights are supplied."""
        if self.supplied:
            return read_ratios(self.supplied.source, self.weight, self.supplied.names, progress)
        assert self.replicates is not None
        return ratios_of(self.replicates, rows)

    def columns_seen(self, rows: IntArray | None) -> pd.DataFrame:
        """Return all that an outsider holds but the weights, with the linked tables joined on and summarised.

        Without `rows` it is in the input's order, and shares its memory with `data`.
        """
        columns = {name: column for name, column in self.data.items() if name != self.weight}
        columns |= {name + STORED: codes for name, codes in self.finer.items()}
        for name, table in self.linked.items():
            columns |= dict(self._joined(name, table).items())
        seen = pd.DataFrame(columns, index=self.data.index, copy=False)
        return seen if rows is None else seen.take(rows).reset_index(drop=True)

    def _joined(self, name: str, table: "Release") -> pd.DataFrame:
        assert table.main_row is not None
        group = cell_codes(self.data, table.id)
        repeated = list(table.id)
        if np.array_equal(table.data[table.weight], self.data[self.weight].to_numpy()[table.main_row]):
            repeated.append(table.weight)
        finer = {column + STORED: codes for column, codes in table.finer.items()}
        public = with_columns(table.data.drop(columns=repeated), finer).take(table.order)
        by_id = summaries(name, public, group[table.main_row[table.order]], int(group.max()) + 1)
        return by_id.take(group).reset_index(drop=True)

    def to_frame(self) -> pd.DataFrame:
        """Return the public file."""
        sets = zip(self.replicate_sets.values(), [self.replicates, *self.extra.values()], strict=False)
        weights = [pd.DataFrame(each.expand(self.order), columns=names, copy=False) for names, each in sets if each]
        return pd.concat([self.data.take(self.order).reset_index(drop=True), *weights], axis=1)

    def key(self) -> pd.DataFrame:
        """Return for each input row its `release_row`, and the `masked_stratum` and `masked_psu` that it counts in."""
        release_row = np.empty_like(self.order)
        release_row[self.order] = np.arange(len(self.order))
        key = pd.DataFrame({"release_row": release_row})
        return key.join(self.steps[-1].to_frame()[["masked_stratum", "masked_psu"]]) if self.steps else key

    def __repr__(self) -> str:
        return f"Release({len(self.order):,} records, {len(self.replicate_names)} replicates)"
