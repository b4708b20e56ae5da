"""The owner's side of a release: the confidential data, its true design, and all that no masking changes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.columns import columns_among, find_columns
from sdcaudit.columns.keys import key_subjects
from sdcaudit.columns.meaning import Meaning, read_meanings
from sdcaudit.columns.names import name_in_table
from sdcaudit.design import Design
from sdcaudit.errors import UsageError, listing
from sdcaudit.files.labels import Labels
from sdcaudit.files.source import Source
from sdcaudit.plan.plan import Plan
from sdcaudit.protection.result import ProtectionResult
from sdcaudit.protection.settings import Protection
from sdcaudit.release.truth import areas_to_hide
from sdcaudit.replication.design_settings import DesignSettings, build_design
from sdcaudit.replication.weighting.reweight import Weighting, allow_for_second_phase
from sdcaudit.risk.settings import RiskSettings
from sdcaudit.series.opening import Series
from sdcaudit.series.stored.folder import MAIN


@dataclass(frozen=True, eq=False, repr=False)
class TableLink:
    """How a linked table joins the `main` one: on the `id` columns, which give the main `row` of each of its rows."""

    name: str
    main: "Study"
    row: IntArray
    id: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """One confidential table. Each `linked` table is a study of its own, with a `link` back to the main one.

    `data` is the input, and `meanings` says what each of its columns is. `published` has the protected values and the
    final weight, and still holds the `withheld` columns. `weighting` replaces the plan's once values are protected.
    Protection and the measures draw from `seed`. `series` holds the earlier releases that the plan follows.
    """

    plan: Plan
    seed: int
    data: pd.DataFrame
    published: pd.DataFrame
    weight: str
    withheld: tuple[str, ...] = ()
    meanings: Mapping[str, Meaning] = field(default_factory=dict)
    protection: ProtectionResult | None = None
    notes: Sequence[str] = ()
    weighting: tuple[pd.DataFrame, Weighting] | None = None
    source: Source | None = None
    linked: Mapping[str, "Study"] = field(default_factory=dict)
    link: TableLink | None = None
    series: Series | None = None

    def __post_init__(self) -> None:
        if not self.meanings:  # They are a field so that `replace` keeps what has been worked out about each column.
            household = self.columns_among([self.plan.risk and self.plan.risk.household])
            object.__setattr__(self, "meanings", self._read_meanings(self.data, self.labels, household=household))

    def with_tables(self, tables: Iterable["Study"]) -> "Study":
        """Return the study with these linked tables, each of which then links back to the returned study."""
        linked: dict[str, Study] = {}
        main = replace(self, linked=linked)
        for table in tables:
            linked[table.name] = replace(table, link=TableLink(table.name, main, table.main_row, table.id))
        return main

    def for_risk(self, data: pd.DataFrame, risk: RiskSettings | None, withheld: Iterable[str]) -> "Study":
        """Return a study of this table's rows with other columns, which serves only to measure the risk."""
        plan = Plan(design=DesignSettings(weight=self.weight), risk=risk)
        return Study(plan, self.seed, data, data, self.weight, tuple(withheld))

    @property
    def name(self) -> str:
        return self.link.name if self.link else MAIN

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
    def missing_codes(self) -> tuple[str, ...]:
        """All the plan's missing codes, as this table reads them. Its `meanings`, `risk` and `rules` hold these."""
        return self.main.plan.missing_codes(self.name, self.data.columns)

    @property
    def risk(self) -> RiskSettings | None:
        """The plan's [risk], as this table reads it."""
        risk = self.main.plan.risk
        return risk and risk.model_copy(update={"missing_codes": self.missing_codes})

    @cached_property
    def rules(self) -> Protection:
        """The plan's [protection], as this table reads it."""
        rules = (self.main.plan.protection or Protection()).in_table(self.name, self.data.columns)
        return rules.model_copy(update={"missing_codes": self.missing_codes})

    def require_columns(self) -> None:
        """Refuse a missing code or a rule of protection for a column that none of the tables has."""
        rules = self.plan.protection or Protection()
        coded = [entry.rpartition("=")[0] for entry in self.missing_codes]
        absent = [*coded, *rules.columns, *rules.perturb_within, *rules.swap_alike]
        for table in self.tables:
            own = {str(column).strip().casefold() for column in table.data.columns}
            absent = [name for name in absent if name_in_table(name, table.name, own).strip().casefold() not in own]
        header = [column for table in self.tables for column in table.data.columns]
        absent += [rules.household] if rules.household and not columns_among(header, [rules.household]) else []
        find_columns(header, absent)

    def columns_among(self, names: Iterable[object]) -> list[str]:
        """Return those of the names that this table has, in its own spelling."""
        return columns_among(self.published.columns, names)

    def name_in_plan(self, column: str) -> str:
        """Spell a column as a plan names it: TABLE.COLUMN if it is in a linked table."""
        return f"{self.name}.{column}" if self.link else column

    @property
    def public_columns(self) -> list[str]:
        return [name for name in self.published.columns if name not in self.withheld]

    @property
    def renumbered(self) -> list[str]:
        return find_columns(self.data.columns, self.plan.release.renumber)

    @cached_property
    def extra_weights(self) -> list[str]:
        names = find_columns(self.data.columns, self.plan.release.extra_weights)
        if lost := {*names} & {*self.withheld, *self.renumbered}:
            raise UsageError(
                f"The extra weight {listing(lost)} is dropped, renumbered, or withheld as a copy of the design.",
                "Name it in one place only. One that is constant within PSUs needs publish and weight_noise.",
            )
        return [name for name in names if name != self.weight]

    @cached_property
    def not_analysed(self) -> tuple[str, ...]:
        """The columns that are no survey variables: weights, ids, and all that is withheld."""
        joining = find_columns(self.data.columns, [name for table in self.tables for name in table.id])
        return (self.weight, *self.extra_weights, *self.withheld, *self.renumbered, *joining)

    @cached_property
    def published_meanings(self) -> Mapping[str, Meaning]:
        """The `meanings`, read again for each column whose values or labels protection changed or added."""
        if not (done := self.protection):
            return self.meanings
        names = [x for x in self.published if x in done.changed or x in done.labels or x not in self.data]
        return {**self.meanings, **self._read_meanings(self.published[names], {**self.labels, **done.labels})}

    @property
    def released_variables(self) -> list[Meaning]:
        """The released columns but for the weights, renumbered ids, and a linked table's copy of the main id."""
        others = {self.weight, *self.extra_weights, *self.renumbered, *self.id}
        return [self.published_meanings[name] for name in self.public_columns if name not in others]

    @cached_property
    def key_subjects(self) -> dict[str, str]:
        """The subject, such as "occupation", of each released variable that looks like a key."""
        return key_subjects(self.released_variables)

    def _read_meanings(self, data: pd.DataFrame, labels: Labels, **options: Any) -> dict[str, Meaning]:
        return read_meanings(data, labels=labels, missing_codes=self.missing_codes, **options)

    @cached_property
    def _design(self) -> tuple[Design, Sequence[str]]:
        design, notes = build_design(self.data, self.plan.design)
        return allow_for_second_phase(design, *self.for_weighting()), notes

    @cached_property
    def _truth(self) -> tuple[Design | None, Sequence[str]]:
        return areas_to_hide(self.data, self.plan)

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

    def for_weighting(self) -> tuple[pd.DataFrame, Weighting]:
        """Return the values and the settings to weight by. They reveal nothing that protection hid."""
        return self.weighting or (self.published, self.plan.weighting)


def columns_without(source: Source, plan: Plan, sets: list[list[str]]) -> list[str]:
    """Return every column but these sets of replicate weights. A column that the plan names stays in any case."""
    named = find_columns(source.columns, [column for _, column in plan.named_columns()])
    unread = {name for names in sets for name in names}.difference(named)
    return [name for name in source.columns if name not in unread]
