"""Finding a table and its rows in an earlier release, whose tables may have had other names or another layout."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.errors import UsageError, listing
from sdcaudit.series.same_records import link_by_values
from sdcaudit.series.stored.folder import MAIN
from sdcaudit.series.stored.published import PublishedRelease, PublishedTable


def same_tables(headers: Mapping[str, Iterable[str]], release: PublishedRelease) -> dict[str, list[str]]:
    """Return the earlier tables that each table may be, given its columns: the one of its name, in any letter case.

    A linked table with a new name may be any whose name has gone, if most columns of the two are in both, or
    failing that, if it has that table's own weight.
    """
    names, now = {name.casefold(): name for name in release.tables}, {name.casefold() for name in headers}
    gone = {name: {*release.tables[name].header} for folded, name in names.items() if folded not in now}
    found, weighted = {}, [each for each in release.folder.plan.linked if each.weight]
    for name, header in headers.items():
        own = {column.strip().casefold() for column in header}
        alike = [title for title, theirs in gone.items() if len(own & theirs) > len(own ^ theirs)]
        alike = alike or [each.name for each in weighted if each.name in gone and str(each.weight).casefold() in own]
        found[name] = [names[name.casefold()]] if name.casefold() in names else alike
    return found


def earlier_names(linked: Mapping[str, Iterable[str]], release: PublishedRelease, title: str) -> dict[str, str]:
    """Return the name that each table had in a release, if it was there. Stop where that is in doubt."""
    names = {}
    for name, alike in same_tables({MAIN: (), **linked}, release).items():
        if len(alike) > 1:
            raise UsageError(
                f"The linked table {name} may be any of {listing(alike)} in the release in {title}.",
                "Give it the name that it had there.",
            )
        if alike:
            names[name] = alike[0]
    return names


def link_rows(data: pd.DataFrame, owner: IntArray, table: PublishedTable) -> IntArray:
    """Return each row's row in an earlier table, or −1. `owner` gives its main record's row in that release.

    The rows of one main record are told apart by their values. Where these do not differ, only a single row is found.
    """
    rows = pd.Series(np.arange(len(table.kept)), index=table.main_row)
    only = rows[~rows.index.duplicated(keep=False)].reindex(owner, fill_value=-1).to_numpy()
    first = rows.groupby(level=0).transform("first").to_numpy()
    shared = (table.digests(name) for name in data if table.spelling(name))
    if (only >= 0)[owner >= 0].all() or all((values == values[first]).all() for values in shared):
        return only
    by_values = link_by_values(data, table, pd.util.hash_array(np.r_[owner, table.main_row].astype(np.uint64)))
    return np.where(by_values >= 0, by_values, only)


def paired_rows(partner: IntArray, most: int) -> IntArray:
    """Return up to `most` of the rows that have a `partner`, and only one for each partner."""
    rows = np.flatnonzero((partner >= 0) & ~pd.Index(partner).duplicated())
    return rows[:: 1 + len(rows) // most]
