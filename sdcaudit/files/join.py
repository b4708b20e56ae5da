"""Joining replicate weights that come in a second file to their records."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, cross
from sdcaudit.columns import find_column, identifier_codes, label_text
from sdcaudit.errors import DataError, UsageError, counted, listing
from sdcaudit.files.labels import Labels
from sdcaudit.files.tables import Table


class JoinedTable(Table):
    """The records of `main`, in their order, with the columns that only `second` has. `names` are for messages."""

    def __init__(self, main: Table, second: Table, ids: Sequence[str], names: tuple[str, str]) -> None:
        known = {name.casefold() for name in main.columns}
        shared = [name for name in second.columns if name.casefold() in known]
        if not ids:
            remedy = f"Both files have {listing(shared)}." if shared else "The files have no column name in common."
            raise UsageError(f"Joining {names[1]} needs --id, the column that names a record in both files.", remedy)
        self._main, self._second = main, second
        self._rows = _match(main, second, ids, names)
        self._added = {name for name in second.columns if name not in shared}
        self.columns = main.columns + [name for name in second.columns if name in self._added]
        self.n_records = main.n_records
        self.labels: Labels = {
            **main.labels,
            **{key: item for key, item in second.labels.items() if key in self._added},
        }
        self.notes = main.notes + second.notes
        unmatched = np.flatnonzero(np.bincount(self._rows, minlength=second.n_records) == 0)
        if spare := len(unmatched):
            self.notes += (
                f"{names[1]} has {counted(spare, 'row')} that no record matches "
                f"(the first is data row {unmatched[0] + 1:,}).",
            )
        if twice := [name for name in shared if name.casefold() not in {key.casefold() for key in ids}]:
            self.notes += (f"Both files have {listing(twice)}; the values of {names[0]} are used.",)

    def read(self, columns: list[str], n_rows: int | None = None) -> pd.DataFrame:
        rows = self._rows[:n_rows]
        own = self._main.read([name for name in columns if name not in self._added], n_rows)
        data = {name: own[name] for name in own.columns}
        for name in self._added.intersection(columns):
            data[name] = self._second.read([name], int(rows.max()) + 1)[name].take(rows).reset_index(drop=True)
        return pd.DataFrame({name: data[name] for name in columns}, index=own.index, copy=False)

    def misread(self, columns: list[str]) -> tuple[str, int] | None:
        own = self._main.misread([name for name in columns if name not in self._added])
        return own or self._second.misread([name for name in columns if name in self._added])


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
        frame = table.read(list(dict.fromkeys(names)))
        for name in frame.columns[frame.isna().any()]:
            identifier_codes(frame, name)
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
