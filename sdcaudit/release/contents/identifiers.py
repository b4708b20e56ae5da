"""The direct identifiers that a release would hold."""

from dataclasses import dataclass, replace

from sdcaudit.columns.identifiers.finding import Identifier, find_identifiers
from sdcaudit.release.study import Study


@dataclass(frozen=True)
class ReleasedIdentifiers:
    """The identifiers among `n_columns`: those `published` by name under that key of the plan, and the others `held`.

    `ids` names those of the held ones that can be renumbered, since they only number records, and `dates`
    those that can be cut to the year.
    """

    n_columns: int
    held: tuple[Identifier, ...] = ()
    published: tuple[Identifier, ...] = ()
    ids: tuple[str, ...] = ()
    dates: tuple[str, ...] = ()


def released_identifiers(main: Study) -> ReleasedIdentifiers:
    """Search the released values and value labels of every table."""
    n_columns, ids, dates, household = 0, [], [], main.plan.risk and main.plan.risk.household
    held: list[Identifier] = []
    published: list[Identifier] = []
    for table in main.tables:
        columns = {column.name: column for column in table.released_variables}
        n_columns += len(columns)
        insisted = table.columns_among(table.plan.release.publish)
        in_use = table.columns_among([*(name for other in table.linked.values() for name in other.id), household])
        for found in find_identifiers(columns.values()):
            name = table.name_in_plan(found.column)
            (published if found.column in insisted else held).append(replace(found, column=name))
            if found.column in in_use or (found.is_only_long and columns[found.column].kind == "id"):
                ids.append(name)
            if columns[found.column].kind == "date":
                dates.append(name)
    return ReleasedIdentifiers(n_columns, tuple(held), tuple(published), tuple(ids), tuple(dates))
