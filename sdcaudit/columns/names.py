"""From the names that a user typed to the columns of a header."""

import re
from collections.abc import Iterable, Sequence

from sdcaudit.errors import DataError, listing, nearest

Names = str | Sequence[str] | None
"""Column names: a sequence, or one comma-separated text."""
MEAN, STORED = " (mean)", " (as stored)"
"""What follows a column's name where intruders see its mean over a record's linked rows, or its stored codes."""
ROWS = " (rows)"
"""What follows a linked table's name where intruders see its number of rows for a record."""


def split_names(names: Names) -> tuple[str, ...]:
    """Return the names of a list or of a comma-separated text, without repeats."""
    parts = names.split(",") if isinstance(names, str) else names or ()
    return tuple(dict.fromkeys(part.strip() for part in parts if part.strip()))


def find_column(header: Iterable[str], name: str) -> str:
    """Return the header's own spelling of `name`. Letter case and outer spaces matter only to break a tie."""
    header = [str(column) for column in header]
    if name in header:
        return name
    matches = [column for column in header if column.strip().casefold() == name.strip().casefold()]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise DataError(f"The name {name} fits several columns: {listing(matches)}.", "Give one of them exactly.")
    close = nearest(name, header)
    remedy = f"The nearest names are {listing(close)}." if close else f"Choose from {listing(header, most=12)}."
    raise DataError(f"There is no column named {name}.", remedy)


def columns_among(header: Iterable[str], names: Iterable[object]) -> list[str]:
    """Return the header's own spelling of those names that it has, and pass over the others."""
    header = [str(column) for column in header]
    exact, folded = set(header), {column.strip().casefold(): column for column in header}
    found = (name if name in exact else folded.get(name.strip().casefold()) for name in names if isinstance(name, str))
    return list(dict.fromkeys(name for name in found if name))


def find_columns(header: Iterable[str], names: Names) -> list[str]:
    """Return the header's own spelling of each name."""
    header = list(header)
    return list(dict.fromkeys(find_column(header, name) for name in split_names(names)))


def name_in_table(name: str, table: str, header: Iterable[str]) -> str:
    """Return COLUMN for this table's TABLE.COLUMN. Any other name stays whole, as does one that is in its `header`."""
    prefix, _, rest = name.partition(".")
    if not rest or prefix.strip().casefold() != table.casefold():
        return name
    return next(iter(columns_among(header, [name, rest])), rest.removesuffix(MEAN).removesuffix(STORED))


def natural_order(name: str) -> str:
    """Return a sorting key that puts repw2 before repw10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)
