"""The owner's side of a release: the confidential data, its true design, and all that no masking changes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.columns import columns_among, find_columns
from sdcaudit.columns.meaning import Meaning, read_meanings
from sdcaudit.design import Design
from sdcaudit.errors import UsageError, listing
from sdcaudit.files.labels import Labels
from sdcaudit.files.source import Source
from sdcaudit.plan.plan import Plan
from sdcaudit.protection.protect import ProtectionResult
from sdcaudit.release.truth import what_to_hide
from sdcaudit.replication.design_settings import build_design
from sdcaudit.replication.weighting.reweight import Weighting, allow_for_second_phase
from sdcaudit.series.opening import Series


@dataclass(frozen=True, eq=False, repr=False)
class TableLink:
    """How a table hangs on the `main` one: the main `row` of each of its rows, found by the `id` columns."""

    name: str
    main: "Study"
    row: IntArray
    id: tuple[str, ...]


@dataclass(eq=False, repr=False)
class Study:
    """The input's `data`, and the same as `published`: protected, with the final weight, not yet less the `withheld`.

    Each `linked` table is a study of its own, with a `link` back. `notes` are those of its making. `seed` is what
    protection and the measures draw from; whatever else shapes a release draws from the seed that it is given.
    `series` holds the releases that the plan follows.
    """

    plan: Plan
    seed: int
    data: pd.DataFrame
    published: pd.DataFrame
    weight: str
    withheld: tuple[str, ...]
    protection: ProtectionResult | None = None
    notes: list[str] = field(default_factory=list)
    weighting: tuple[pd.DataFrame, Weighting] | None = None
    source: Source | None = None
    linked: dict[str, "Study"] = field(default_factory=dict)
    link: TableLink | None = None
    series: Series | None = None

    @property
    def labels(self) -> Labels:
        return self.source.labels if self.source else {}

    @property
    def main(self) -> "Study":
        return self.link.main if self.link else self

    @property
    def tables(self) -> list["Study"]:
        """This table, and then the linked ones."""
        return [self, *self.linked.values()]

    @property
    def main_row(self) -> IntArray:
        """Each row's record in the main table."""
        return self.link.row if self.link else np.arange(len(self.data))

    @property
    def id(self) -> tuple[str, ...]:
        """The columns on which a linked table joins the main one."""
        return self.link.id if self.link else ()

    @property
    def public_columns(self) -> list[str]:
        return [name for name in self.published.columns if name not in self.withheld]

    @cached_property
    def extra_weights(self) -> list[str]:
        names = find_columns(self.data.columns, self.plan.release.extra_weights)
        if lost := {*names} & {*self.withheld, *find_columns(self.data.columns, self.plan.release.renumber)}:
            raise UsageError(
                f"The extra weight {listing(lost)} is dropped, renumbered, or withheld as a copy of the design.",
                "Name it in one place only. One that is constant within PSUs needs publish and weight_noise.",
            )
        return [name for name in names if name != self.weight]

    @cached_property
    def not_analysed(self) -> tuple[str, ...]:
        """The columns that are no survey variables: weights, ids, and all that is withheld."""
        joining = [name for table in self.tables for name in table.id]
        ids = find_columns(self.data.columns, [*self.plan.release.renumber, *joining])
        return (self.weight, *self.extra_weights, *self.withheld, *ids)

    @cached_property
    def meanings(self) -> Mapping[str, Meaning]:
        """What each column of the input is."""
        risk = self.plan.risk
        codes = risk.missing_codes if risk else ()
        household = columns_among(self.data.columns, [risk and risk.household])  # It may lie in a linked table.
        return read_meanings(self.data, labels=self.labels, missing_codes=codes, household=household)

    @cached_property
    def _design(self) -> tuple[Design, Sequence[str]]:
        design, notes = build_design(self.data, self.plan.design)
        return allow_for_second_phase(design, *self.for_weighting(self.plan)), notes

    @cached_property
    def _truth(self) -> tuple[Design | None, Sequence[str]]:
        return what_to_hide(self.data, self.plan)

    @property
    def design(self) -> Design:
        """The true design, by which variances are computed."""
        return self._design[0]

    @property
    def design_notes(self) -> Sequence[str]:
        return self._design[1]

    @property
    def truth(self) -> Design | None:
        """The areas that intruders are scored against."""
        return self._truth[0]

    @property
    def truth_notes(self) -> Sequence[str]:
        return self._truth[1]

    def checksums(self) -> dict[str, str]:
        """Return the SHA-256 of each file that the study was read from."""
        sources = [table.source for table in self.tables if table.source]
        return {name: digest for source in sources for name, digest in source.checksums().items()}

    def for_weighting(self, plan: Plan) -> tuple[pd.DataFrame, Weighting]:
        """Return the values and the settings to weight by. They reveal nothing that protection hid."""
        return self.weighting or (self.published, plan.weighting)


def columns_without(source: Source, plan: Plan, sets: list[list[str]]) -> list[str]:
    """Return every column but these sets of replicate weights. A column that the plan names stays in any case."""
    named = find_columns(source.columns, [column for _, column in plan.named_columns()])
    unread = {name for names in sets for name in names}.difference(named)
    return [name for name in source.columns if name not in unread]
