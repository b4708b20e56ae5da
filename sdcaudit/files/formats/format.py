"""What a file format has to supply, and the options that its reader gets."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import pandas as pd
from pydantic import Field

from sdcaudit.files.labels import Labels
from sdcaudit.files.tables import Table
from sdcaudit.settings import ColumnList, Settings


class ReadOptions(Settings):
    """How to read a file, for the cases that its content does not settle."""

    encoding: str | None = Field(None, description="The text's encoding, such as cp1252, if it is not Unicode.")
    delimiter: str | None = Field(None, description="What separates a text file's fields: a character, tab or space.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark of numbers stored as text.")
    header_row: int | None = Field(None, ge=1, description="The row that holds the column names, counted from 1.")
    sheet: str | int | None = Field(None, description="A workbook's sheet, by name or counted from 1.")
    replicate_file: Path | None = Field(None, description="A second file that holds the replicate weights.")
    id: ColumnList = Field((), description="The column, or columns, that name a record in both files.")


class Format(NamedTuple):
    """A file's usual ending, a pattern for its first bytes, its reader, and its writer, which returns notes."""

    name: str
    signature: bytes
    read: Callable[[Path, ReadOptions], Table]
    write: Callable[[Path, Iterator[pd.DataFrame], Labels], list[str]] | None = None
