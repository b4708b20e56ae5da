"""Joining replicate weights that come in a second file to their records."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, cross
from sdcaudit.columns import find_column, identifier_codes, label_text
from sdcaudit.errors import DataError, UsageError, counted, listing
from sdcaudit.files.tables import Table


def joined(main: Table, second: Table, ids: Sequence[str], names: tuple[str, str]) -> Table:
    """Return the records of `main`, in order, with the columns that only `second` has. `names` are the files'."""
    known = {name.casefold() for name in main.columns}
    shared = [name for name in second.columns if name.casefold() in known]
    if not ids:
        remedy = f"Both files have {listing(shared)}." if shared else "The files have no column name in common."
        raise UsageError(f"Joining {names[1]} needs --id, the column that names a record in both files.", remedy)
    rows, notes = _match(main, second, ids, names), main.notes + second.notes
    added = dict.fromkeys(name for name in second.columns if name not in shared)
    if len(spare := np.flatnonzero(np.bincount(rows, minlength=second.n_records) == 0)):
        first = f"the first is data row {spare[0] + 1:,}"
        notes += (f"{names[1]} has {counted(len(spare), 'row')} that no record matches ({first}).",)
    if twice := [name for name in shared if name.casefold() not in map(str.casefold, ids)]:
        notes += (f"Both files have {listing(twice)}; the values of {names[0]} are used.",)

    def read(columns: list[str], n_rows: int | None) -> pd.DataFrame:
        data = dict(main.read_stored([name for name in columns if name not in added], n_rows).items())
        for name in added.keys() & columns:
            column = second.read_stored([name], int(rows[:n_rows].max()) + 1)[name]
            data[name] = column.take(rows[:n_rows]).reset_index(drop=True)
        return pd.DataFrame({name: data[name] for name in columns}, copy=False)

    def find_misread(columns: list[str]) -> tuple[str, int] | None:
        own = main.find_misread([name for name in columns if name not in added])
        return own or second.find_misread([name for name in columns if name in added])

    labels = {**main.labels, **{name: own for name, own in second.labels.items() if name in added}}
    return Table([*main.columns, *added], main.n_records, read, labels, notes, find_misread, format=main.format)


def id_codes(left: pd.DataFrame, right: pd.DataFrame) -> tuple[IntArray, IntArray]:
    """Number the ids of two tables alike. Each frame holds the id's columns, in the same order."""
    codes = cross(*(_shared_codes(left.iloc[:, n], right.iloc[:, n]) for n in range(left.shape[1])))
    return codes[: len(left)], codes[len(left) :]


def _match(main: Table, second: Table, ids: Sequence[str], names: tuple[str, str]) -> IntArray:
    """Return the row of `second` for each record of `main`. Several records may share one, as a household's do."""
    frames = [_id_columns(table, ids, side) for table, side in zip((main, second), names, strict=True)]
    keys = [pd.Index(codes) for codes in id_codes(*frames)]
    if not keys[1].is_unique:
        repeated = frames[1][keys[1].duplicated()].drop_duplicates()
        raise DataError(
            f"In {names[1]}, ids repeat: {len(repeated):,} of them ({_spell(repeated)}).",
            "Give --id the column, or the columns, that tell its rows apart.",
        )
    rows = keys[1].get_indexer(keys[0])
    if (rows < 0).any():
        raise DataError(
            f"{names[1]} has no row for {counted(int((rows < 0).sum()), 'record')} ({_spell(frames[0][rows < 0])}).",
            "Check that the files belong together, and that --id names the same thing in both.",
        )
    return rows


def _id_columns(table: Table, ids: Sequence[str], side: str) -> pd.DataFrame:
    try:
        names = [find_column(table.columns, name) for name in ids]
        frame = table.read_stored(list(dict.fromkeys(names)), None)
        for name in frame.columns[frame.isna().any()]:
            identifier_codes(frame, name)  # Its error gives the rows.
    except DataError as error:
        raise DataError(f"In {side}: {error.cause}", error.remedy) from None
    return frame[names]


def _shared_codes(left: pd.Series, right: pd.Series) -> IntArray:
    """Number the ids of both files alike. Against a numeric column, 7, 7.0 and "007" are one id."""
    if left.dtype.kind == right.dtype.kind and left.dtype.kind in "iuf":
        return pd.factorize(pd.concat([left, right]))[0]
    texts = pd.concat([side.astype(object).map(label_text) for side in (left, right)])
    if left.dtype.kind in "iuf" or right.dtype.kind in "iuf":
        texts = texts.str.replace(r"^0+(?=\d)|\.0*$", "", regex=True)
    return pd.factorize(texts)[0]


def _spell(ids: pd.DataFrame) -> str:
    shown = ("/".join(map(label_text, row)) for row in ids.head(5).itertuples(index=False))
    return f"{'/'.join(ids.columns)} {', '.join(shown)}{', ...' if len(ids) > 5 else ''}"
