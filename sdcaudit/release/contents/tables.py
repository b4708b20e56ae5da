"""The tables of a study, and their columns as they are released."""

from sdcaudit.columns import find_columns
from sdcaudit.columns.meaning import Meaning, read_meanings
from sdcaudit.release.study import Study


def in_plan(table: Study, name: str) -> str:
    """Spell a column as a plan names it: TABLE.COLUMN if it is in a linked table."""
    return f"{table.link.name}.{name}" if table.link else name


def named(table: Study, *names: object) -> set[str]:
    """Return the table's columns that are among these names of a plan, which may also name those of other tables."""
    wanted = {name.strip().casefold() for name in names if isinstance(name, str)}
    header = table.published.columns if wanted else ()
    return {name for name in header if name.strip().casefold() in wanted or in_plan(table, name).casefold() in wanted}


def renumbered(table: Study) -> set[str]:
    return set(find_columns(table.data.columns, table.plan.release.renumber))


def as_released(table: Study, name: str) -> Meaning:
    """Return the meaning of a column's released values, with the labels that go with them."""
    protection, risk = table.protection, table.plan.risk
    if name in table.data and not (protection and (name in protection.changed or name in protection.labels)):
        return table.meanings[name]
    labels = {**table.labels, **(protection.labels if protection else {})}
    return read_meanings(table.published[[name]], labels=labels, missing_codes=risk.missing_codes if risk else ())[name]


def released_variables(table: Study) -> list[Meaning]:
    """Return the released columns but for the weights, renumbered ids, and a linked table's copy of the main id."""
    others = {table.weight, *table.extra_weights, *renumbered(table), *table.id}
    return [as_released(table, name) for name in table.public_columns if name not in others]
