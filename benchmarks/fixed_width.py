"""Reading a fixed-width file, timed beside the same data as CSV. It needs 1 GB of disk and 4 GB of memory."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from benchmarks.common import ROOT, markdown_table, write_report
from benchmarks.large_files import survey

READ = """
import sys, time
from sdcaudit.files.source import ReadOptions, open_source
start = time.process_time()
source = open_source(sys.argv[1], ReadOptions(layout=sys.argv[2] or None))
data = source.read()
read = time.process_time()
source.check_reading(source.columns)
print(read - start, time.process_time() - read, data.sum().sum())
"""


def write_both(folder: Path, n_records: int) -> None:
    """Write survey.csv, and survey.dat with its layout. Amounts have implied decimals, and blanks where missing."""
    with (folder / "survey.dat").open("wb") as fixed, (folder / "survey.csv").open("wb") as delimited:
        for number, block in enumerate(survey(n_records)):
            options = arrow_csv.WriteOptions(include_header=number == 0)
            arrow_csv.write_csv(pa.Table.from_pandas(block, preserve_index=False), delimited, options)
            formats = {name: _format(name, column) for name, column in block.items()}
            fields = [_digits(block[name].to_numpy(), *formats[name]) for name in block.columns]
            np.hstack([*fields, np.full((len(block), 1), ord("\n"), np.uint8)]).tofile(fixed)
    entries = "".join(f"{name} %{width}.{decimals}f\n" for name, (width, decimals) in formats.items())
    (folder / "survey.dct").write_text(f"dictionary {{\n{entries}}}\n", encoding="utf-8")


def _format(name: str, column: pd.Series) -> tuple[int, int]:
    return (8, 3) if name == "weight" else (6, 1) if column.dtype.kind == "f" else (2, 0)


def _digits(numbers: np.ndarray, width: int, decimals: int) -> np.ndarray:
    whole = np.nan_to_num(numbers * 10**decimals).round().astype(np.int32)
    digits = whole[:, None] // 10 ** np.arange(width, dtype=np.int32)[::-1] % 10 + ord("0")
    return np.where(np.isnan(numbers)[:, None], ord(" "), digits).astype(np.uint8)


def main(n_records: int = 1_000_000) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), []
        write_both(folder, n_records)
        for kind, file, layout in (("CSV", "survey.csv", ""), ("Fixed width", "survey.dat", folder / "survey.dct")):
            command = [sys.executable, "-c", READ, folder / file, layout]
            printed = subprocess.run(command, check=True, cwd=ROOT, capture_output=True, text=True).stdout
            rows.append([kind, (folder / file).stat().st_size // 10**6, *map(float, printed.split())])
    table = pd.DataFrame(rows, columns=["File", "MB", "Reading, CPU seconds", "Checking against its text", "sum"])
    if table.pop("sum").nunique() > 1:
        sys.exit("The two files gave different values.")
    ratio = table.iloc[1, 2] / table.iloc[0, 2]
    write_report(
        "fixed_width",
        "Reading a fixed-width file",
        f"{n_records:,} generated records of 100 columns, each file in a process of its own. Reading includes the "
        "checksum and the copy for analysis. The check is the second reading that comes before a release is written.",
        markdown_table(table, digits=1),
        f"The fixed-width file takes {ratio:.2f} times as long to read as the CSV file.",
        page="speed",
    )


if __name__ == "__main__":
    main()
