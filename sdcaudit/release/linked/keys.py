"""Keys that lie in several tables, joined as an outsider would join them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.columns import cell_codes, columns_among
from sdcaudit.errors import DataError, UsageError, listing
from sdcaudit.plan.plan import Plan
from sdcaudit.release.study import Study
from sdcaudit.replication.design_settings import DesignSettings


@dataclass(frozen=True, eq=False)
class JoinedKeys:
    """The first `table` whose rows reach all the keys, and for each table that it has `reached`, the rows there.

    A row is −1 where there is none. The table itself comes first.
    """

    main: Study
    table: Study
    reached: dict[Study, IntArray]

    def as_study(self) -> Study:
        """Return the table with the published variables of all that it reaches.

        Of two columns of one name, a released one comes first, and then the table's own.
        """
        assert self.main.plan.risk is not None
        wanted = {name.casefold() for name in (self.table.weight, *self.main.plan.risk.columns)}
        found = [(each, str(name)) for each in self.reached for name in each.published.columns]
        columns: dict[str, pd.Series] = {}
        hidden = []
        for each, name in sorted(found, key=lambda pair: pair[1] in pair[0].withheld):
            if (key := name.casefold()) not in columns and (key in wanted or name not in each.not_analysed):
                columns[key] = each.published[name].reindex(self.reached[each]).reset_index(drop=True)
                hidden += [name] * (name in each.withheld)
        data = pd.concat(columns.values(), axis=1)
        plan = Plan(design=DesignSettings(weight=self.table.weight), risk=self.main.plan.risk)
        return Study(plan, self.main.seed, data, data, self.table.weight, tuple(hidden))


def join_keys(main: Study) -> JoinedKeys:
    """Find the table in which the keys meet."""
    assert main.plan.risk is not None
    wanted, tables = main.plan.risk.columns, main.tables
    for table in tables:
        row = table.main_row
        reached = dict([(main, row), *_single_rows(main, row), (table, np.arange(len(row)))])
        reached = {each: reached[each] for each in (table, *reversed(reached))}
        if all(any(columns_in(each, [name]) for each in reached) for name in wanted):
            return JoinedKeys(main, table, reached)
    if absent := [name for name in wanted if not any(columns_in(each, [name]) for each in tables)]:
        raise DataError(f"Setting risk: no table has a column named {listing(absent)}.", "Check the spelling.")
    raise UsageError(
        "The keys lie in two linked tables that each have several rows for a record, so no row has them all.",
        "Give the keys of one such table, with any of the main file's.",
    )


def columns_in(table: Study, names: Sequence[str]) -> list[str]:
    """Return those of the names that the table has, in its own spelling."""
    return columns_among(table.published.columns, names)


def _single_rows(main: Study, row: IntArray) -> Iterator[tuple[Study, IntArray]]:
    """Yield the tables that have at most one row for an id, with that row, or −1, for each of these main rows."""
    for table in main.linked.values():
        group = cell_codes(main.data, table.id)
        if np.bincount(group[table.main_row]).max() == 1:
            own = np.full(group.max() + 1, -1)
            own[group[table.main_row]] = np.arange(len(table.data))
            yield table, own[group[row]]
