"""Keys that lie in several tables, joined as an outsider would join them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.columns import cell_codes
from sdcaudit.errors import DataError, UsageError, listing
from sdcaudit.release.study import Study
from sdcaudit.risk.settings import RiskSettings


@dataclass(frozen=True, eq=False)
class JoinedKeys:
    """The first `table` whose rows can be joined to all the columns that `risk` names.

    For that table, and then for each that it joins, `reached` gives the matching row of each of its rows, or −1.
    """

    risk: RiskSettings
    table: Study
    reached: dict[Study, IntArray]

    def as_study(self) -> Study:
        """Return the join. Of two columns of one name it has a released one if it can, and then the table's own."""
        wanted = {name.casefold() for name in (self.table.weight, *self.risk.columns)}
        found = [(each, str(name)) for each in self.reached for name in each.published.columns]
        columns: dict[str, pd.Series] = {}
        hidden, home = [], {}
        for each, name in sorted(found, key=lambda pair: pair[1] in pair[0].withheld):
            if (key := name.casefold()) not in columns and (key in wanted or name not in each.not_analysed):
                columns[key] = each.published[name].reindex(self.reached[each]).reset_index(drop=True)
                hidden += [name] * (name in each.withheld)
                home[key] = each
        codes = tuple(  # Each column keeps the missing codes of the table that it comes from.
            entry
            for each in self.reached
            for entry in each.missing_codes
            if home.get(entry.rpartition("=")[0].strip().casefold(), self.table) is each
        )
        risk = self.risk.model_copy(update={"missing_codes": codes})
        return self.table.for_risk(pd.concat(columns.values(), axis=1), risk, hidden)


def join_keys(main: Study) -> JoinedKeys:
    """Find the first table whose rows can be joined to all the keys."""
    risk, tables = main.plan.risk, main.tables
    assert risk is not None
    for table in tables:
        row = table.main_row
        reached = dict([(main, row), *_single_rows(main, row), (table, np.arange(len(row)))])
        reached = {each: reached[each] for each in (table, *reversed(reached))}
        if all(any(each.columns_among([name]) for each in reached) for name in risk.columns):
            return JoinedKeys(risk, table, reached)
    if absent := [name for name in risk.columns if not any(each.columns_among([name]) for each in tables)]:
        raise DataError(
            f"Setting risk: no table has a column named {listing(absent)}.",
            "Check the spelling, and name a key without its table.",
        )
    raise UsageError(
        "The keys lie in two linked tables that each have several rows for a record, so no row has them all.",
        "Give the keys of one such table, with any of the main file's.",
    )


def _single_rows(main: Study, row: IntArray) -> Iterator[tuple[Study, IntArray]]:
    """Yield the tables that have at most one row for an id, with that row, or −1, for each of these main rows."""
    for table in main.linked.values():
        group = cell_codes(main.data, table.id)
        if np.bincount(group[table.main_row]).max() == 1:
            own = np.full(group.max() + 1, -1)
            own[group[table.main_row]] = np.arange(len(table.data))
            yield table, own[group[row]]
