"""What a release keeps under confidential/ for the releases that follow it, so that its input is no longer needed.

For each table, series.parquet or series_NAME.parquet has a row for each row of the public file, and holds what that
file does not show. The design, the weights and the variables of the weighting are kept as they were. Other columns that
were withheld or changed are kept as digests, which are enough to tell later whether a value is the same.
"""

import json
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.columns import find_columns
from sdcaudit.files.checksums import sha256_of
from sdcaudit.files.writing import write_table
from sdcaudit.plan.plan import Plan
from sdcaudit.plan.plan_file import relative_path
from sdcaudit.series.digests import digests_of
from sdcaudit.series.stored.folder import FORMAT_VERSION, INDEX, MAIN, ReleaseFolder

VALUE, DIGEST, BLUR, FILLED = "value:", "digest:", "blur:", "filled:"
"""Prefixes of kept columns: true values, their digests, the factor that blurred a weight, and imputed blanks."""
MAIN_ROW, MASKED_STRATUM, MASKED_PSU, FACTOR_ROW = "main_row", "masked_stratum", "masked_psu", "factor_row"
FACTORS = "series-factors.parquet"


@dataclass(frozen=True, eq=False)
class KeptTables:
    """The content of a release's series files: `tables` by name, and the columns of each that were `protected`.

    `names` maps, by table, an input column to its name in the public file where the format changed it. `factors` are
    the pseudo-PSUs' replicate factors before weighting and blurring. `follows` has the folders of earlier releases.
    """

    tables: Mapping[str, pd.DataFrame]
    protected: Mapping[str, Sequence[str]]
    names: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    factors: pd.DataFrame | None = None
    follows: Sequence[ReleaseFolder] = ()


def kept_table(
    data: pd.DataFrame, order: IntArray, *, values: Collection[str], hidden: Collection[str], more: Mapping[str, Any]
) -> pd.DataFrame:
    """Return the `values`, digests of the `hidden` columns, and `more` arrays, all in the public file's `order`."""
    columns = {VALUE + name: data[name].array for name in values}
    columns |= {DIGEST + name: digests_of(data[name]) for name in hidden if name in data and name not in values}
    return pd.DataFrame(columns | dict(more), index=pd.RangeIndex(len(data))).take(order).reset_index(drop=True)


def design_values(header: Collection[str], plan: Plan) -> list[str]:
    """Return the columns of a main table from which its true variances are computed."""
    names = [plan.design.weight, *plan.design.columns, *plan.release.extra_weights, *plan.weighting.columns]
    return find_columns(header, names)


def table_file(table: str) -> str:
    return "series.parquet" if table == MAIN else f"series_{table}.parquet"


def write_kept(kept: KeptTables, checksum: str, out: Path, place: Callable[[str], Path]) -> None:
    """Write the kept tables and their index, for the release with this `checksum`. `place` gives each file's path."""
    frames = {table_file(name): frame for name, frame in kept.tables.items()}
    if kept.factors is not None:
        frames[FACTORS] = kept.factors
    files = {}
    for name, frame in frames.items():
        path = place(name)
        write_table(path, frame)
        files[name] = sha256_of(path)
    follows = [
        {"release": each.checksum, "folder": relative_path(each.path, out), "absolute": each.path.resolve().as_posix()}
        for each in kept.follows
    ]
    index = {
        "format_version": FORMAT_VERSION,
        "release": checksum,
        "follows": follows,
        "files": files,
        "protected": kept.protected,
        "names": kept.names,
    }
    place(INDEX).write_text(json.dumps(index, indent=1) + "\n", encoding="utf-8")


def read_kept(folder: ReleaseFolder) -> KeptTables:
    """Read what a release kept, and check it against its index."""
    assert folder.index is not None
    frames = {}
    for name, checksum in folder.index["files"].items():
        folder.check(path := folder.confidential / Path(name).name, checksum)
        frames[name] = pd.read_parquet(path)
    tables = {name: frames[table_file(name)] for name in (MAIN, *(table.name for table in folder.plan.linked))}
    return KeptTables(tables, folder.index["protected"], folder.index["names"], frames.get(FACTORS))
