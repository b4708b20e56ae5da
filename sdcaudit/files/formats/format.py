"""What a file format has to supply, and the options that its reader gets."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from string import ascii_lowercase
from typing import Literal, NamedTuple

import pyarrow as pa
from pydantic import Field

from sdcaudit.files.labels import Labels
from sdcaudit.files.outgoing import Outgoing
from sdcaudit.files.tables import Table
from sdcaudit.settings import ColumnList, Settings


class ReadOptions(Settings):
    """How to read a file, for the cases that its content does not settle."""

    encoding: str | None = Field(None, description="The text's encoding, such as cp1252, if it is not Unicode.")
    delimiter: str | None = Field(None, description="What separates a text file's fields: a character, tab or space.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark of numbers stored as text.")
    header_row: int | None = Field(None, ge=1, description="The row that holds the column names, counted from 1.")
    sheet: str | int | None = Field(
        None, description="A workbook's sheet or an R file's data frame: its name or number."
    )
    layout: Path | None = Field(
        None,
        description="A fixed-width file's Stata dictionary, SAS or SPSS setup file, or DDI codebook. "
        "Such a file, or a SAS format catalogue, can also label a file of another kind.",
    )
    record_type: str | None = Field(
        None, coerce_numbers_to_str=True, description="The type of record to read from a mixed file, such as H."
    )
    replicate_file: Path | None = Field(None, description="A second file that holds the replicate weights.")
    replicate_layout: Path | None = Field(None, description="The layout of that second file.")
    id: ColumnList = Field((), description="The column, or columns, that name a record in both files.")


class ImportLines(NamedTuple):
    """How analysts open a written file in each package.

    `{file}` stands for its name as a quoted string, and `{stem}` for its bare name without the ending. `conversion` is
    a step that users of Stata and SAS must take first, and `lower_case` says that Stata's names are in lower case.
    """

    r: str
    python: str
    stata: str
    sas: str
    r_package: str = ""
    conversion: str = ""
    lower_case: bool = False


class Writer(NamedTuple):
    """How a format is written. `write` returns notes on whatever the format could not hold.

    `read_back` returns a written file's labels and its runs of rows; without it, the format's reader checks the file.
    `tags` are the tagged missing values that the format holds. `pads_text` says that it loses spaces at the end of
    text, `declares_missing` that it tells other programs which codes mean missing, and `takes_types` that it stores
    columns in the `types` of an `Outgoing`.
    """

    write: Callable[[Path, Outgoing], list[str]]
    import_lines: Callable[[Path], ImportLines]
    read_back: Callable[[Path, Outgoing], tuple[Labels, Iterator[pa.Table]]] | None = None
    tags: str = ascii_lowercase + "_"
    pads_text: bool = False
    declares_missing: bool = False
    takes_types: bool = False


class Format(NamedTuple):
    """A format's `title` for people, its file `endings`, a pattern for its first bytes, its reader and any writer."""

    title: str
    endings: tuple[str, ...]
    signature: bytes
    read: Callable[[Path, ReadOptions], Table]
    writer: Writer | None = None

    @property
    def name(self) -> str:
        """The usual ending, by which `--format` chooses it."""
        return self.endings[0]

    def open(self, path: Path, options: ReadOptions) -> Table:
        return replace(self.read(path, options), format=self.name)
