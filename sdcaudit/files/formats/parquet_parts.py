"""The parts of a Parquet folder, as Spark, Dask and R's arrow write them."""

from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa

from sdcaudit.errors import DataError, listing
from sdcaudit.files.formats.text.cells import TextColumn
from sdcaudit.files.paths import files_in, reading

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def find_parts(folder: Path) -> tuple[list[Path], tuple[str, ...]]:
    """Return the parts in the order of their names, and a note on other files."""
    with reading(folder, "a folder"):
        is_part = {path: _is_part(path) for path in files_in(folder)}
    if not any(is_part.values()):
        raise DataError(f"{folder} is a folder with no Parquet files in it.", "Name the data file itself.")
    others = [path.name for path in is_part if not is_part[path]]
    note = f"In {folder.name}, files that are not Parquet were passed over: {listing(others)}."
    return [path for path in is_part if is_part[path]], (note,) if others else ()


def partition_columns(folder: Path, parts: list[Path], counts: list[int]) -> dict[str, pd.Series]:
    """Return the columns that stand in the names of folders, as in year=2024/region=North."""
    folders = [[name.partition("=") for name in part.relative_to(folder).parts[:-1]] for part in parts]
    places = [{unquote(key): unquote(value) for key, equals, value in names if equals} for names in folders]
    columns = {}
    for name in dict.fromkeys(name for place in places for name in place):
        texts = [place.get(name, "").replace(_NO_VALUE, "") for place in places]
        values = TextColumn(pa.array(texts), signs=("",)).typed(".").values
        columns[name] = values.take(np.repeat(np.arange(len(parts)), counts)).reset_index(drop=True)
    return columns


def _is_part(path: Path) -> bool:
    """A file that is named like a part counts as one, so that a damaged part is an error and not lost records."""
    with path.open("rb") as file:
        return file.read(4) == b"PAR1" or path.suffix.lower() in (".parquet", ".parq", ".pq")
