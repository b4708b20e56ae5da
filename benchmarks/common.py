"""What the benchmark and validation scripts share: real files, timing, and writing a page in reports/."""

import os
import platform
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
REAL_DATA = ROOT.parent / "shared" / "data"

_PART = re.compile(r"(.*?Rebuild with `python -m benchmarks\.(\w+)`[^\n]*)", re.S)

T = TypeVar("T")


def real_path(name: str) -> Path:
    """Return the path of a real survey file, or stop and say where it belongs."""
    if not (REAL_DATA / name).exists():
        sys.exit(f"This script needs the real survey file {name} in ../shared/data.")
    return REAL_DATA / name


def real_data(name: str) -> pd.DataFrame:
    """Read a real Parquet file by its name without the ending."""
    return pd.read_parquet(real_path(f"{name}.parquet"))


def timed(work: Callable[[], T], *, repeats: int = 1) -> tuple[float, T]:
    """Return the least wall-clock seconds that `work` took, and its result."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


def markdown_table(table: pd.DataFrame, *, digits: int = 3) -> str:
    """Lay a table out in Markdown. Floats get `digits` decimals; format a column yourself for anything else."""

    def cell(value: object) -> str:
        if pd.isna(value):
            return ""
        return f"{value:,.{digits}f}" if isinstance(value, float) else str(value).replace("|", "\\|")

    rows = [list(table.columns), ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join("| " + " | ".join(cell(value) for value in row) + " |" for row in rows)


def write_report(name: str, title: str, *paragraphs: str, page: str | None = None) -> None:
    """Write reports/NAME.md, or a section of another `page`, closing with its command and the hardware."""
    machine = f"{os.cpu_count()} cores, {platform.machine()}, {platform.system()}, Python {platform.python_version()}"
    footer = f"Rebuild with `python -m benchmarks.{name}`. Measured on {machine}."
    text = "\n\n".join([f"# {title}", *(paragraph.strip() for paragraph in paragraphs), footer])
    path = ROOT / "reports" / f"{page or name}.md"
    parts = {script: part.strip() for part, script in _PART.findall(path.read_text("utf-8") if path.exists() else "")}
    parts[name] = re.sub(r"(?m)^#", "##", text) if page else text
    path.write_text("\n\n".join(parts.values()) + "\n", encoding="utf-8")
    print(text)
