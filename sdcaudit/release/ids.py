"""Random numbers in the place of ids, the same in every table that holds them."""

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.columns import cell_codes, find_columns, level_codes
from sdcaudit.errors import DataError, listing
from sdcaudit.release.study import Study

NewColumns = dict[str, IntArray | pd.arrays.IntegerArray]


def new_ids(main: Study, rng: np.random.Generator) -> tuple[NewColumns, dict[str, NewColumns]]:
    """Return the renumbered columns of the main table, and those of each linked one."""
    studies = [main, *main.linked.values()]
    new: list[NewColumns] = [{} for _ in studies]
    holders: dict[str, list[tuple[int, str]]] = {}
    for number, study in enumerate(studies):
        for name in find_columns(study.public_columns, study.plan.release.renumber):
            if not study.link or name not in study.link.id:
                holders.setdefault(name.casefold(), []).append((number, name))
    for places in holders.values():
        parts = [studies[number].published[name] for number, name in places]
        codes, labels = level_codes(pd.concat(parts, ignore_index=True))
        numbers = np.append(rng.permutation(len(labels)) + 1, 0)[codes]
        ends = np.cumsum([len(part) for part in parts])[:-1]
        for (number, name), part in zip(places, np.split(numbers, ends), strict=True):
            new[number][name] = part if part.all() else pd.arrays.IntegerArray(part, part == 0)
    for table, own in zip(studies[1:], new[1:], strict=True):
        _share_id(table, new[0], own, rng)
    return new[0], dict(zip(main.linked, new[1:], strict=True))


def public_id(table: Study) -> tuple[str, ...]:
    """Return the columns on which a linked table joins in public. An id with a withheld part becomes one new one."""
    assert table.link is not None
    names = find_columns(table.link.main.data.columns, table.link.id)
    return tuple(names) if {*names}.isdisjoint(table.link.main.withheld) else ("_".join(names),)


def _share_id(table: Study, of_main: NewColumns, own: NewColumns, rng: np.random.Generator) -> None:
    """Give a linked table the ids that its main records are released with."""
    assert table.link is not None
    main, row, public = table.link.main, table.link.row, public_id(table)
    names = find_columns(main.data.columns, table.link.id)
    if {*names}.isdisjoint(main.withheld):
        own |= {here: of_main[name][row] for here, name in zip(table.link.id, names, strict=True) if name in of_main}
        return
    if public[0] in (*main.public_columns, *table.public_columns):
        raise DataError(f"The tables would join on a new id {public[0]}, but that name is taken.", "Rename the column.")
    if public[0] not in of_main:
        codes = cell_codes(main.data, names)
        of_main[public[0]] = (rng.permutation(codes.max() + 1) + 1)[codes]
        main.notes.append(f"The tables join on {public[0]}, which holds random numbers in place of {listing(names)}.")
    own[public[0]] = of_main[public[0]][row]
