"""National scale: whole commands on 1 and 10 million records by 80 replicates. It needs about 16 GB of free disk."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.common import markdown_table, write_report

SIZES = (1_000_000, 10_000_000)
BASELINE_SIZES = (5_000, 10_000, 20_000)
STRATA, FINE_STRATA, NOISE = 79, 2_000, 0.3
SDCAUDIT = (sys.executable, "-m", "sdcaudit")
READ_ONLY = "import sys, pandas; pandas.read_parquet(sys.argv[1])"
HIERARCHICAL = """
import sys, pandas
from scipy.cluster.hierarchy import fcluster, linkage
data = pandas.read_parquet(sys.argv[1])
fcluster(linkage(data.filter(like="repw").div(data["weight"], axis=0), "complete"), 158, "maxclust")
"""


def survey_blocks(n_records: int) -> Iterator[pd.DataFrame]:
    """Yield a survey with noisy Fay weights on 158 PSUs, and a finer design of 4,000 PSUs to combine."""
    from sdcaudit.replication.schemes.hadamard import hadamard

    rng = np.random.default_rng(0)
    signs = hadamard(80)[1:]
    factors = 1 + 0.5 * np.stack([signs, -signs], axis=1).reshape(2 * STRATA, 80)
    for start in range(0, n_records, 250_000):
        n = min(250_000, n_records - start)
        psu, weight = rng.integers(2 * STRATA, size=n), rng.lognormal(5, 0.5, n)
        replicates = weight[:, None] * factors[psu] * rng.uniform(1 - NOISE, 1 + NOISE, (n, 80))
        columns = {
            "weight": weight,
            "psu": psu,
            "fine_stratum": rng.integers(FINE_STRATA, size=n),
            "fine_psu": rng.integers(2, size=n),
            "sex": rng.integers(2, size=n),
            "income": rng.lognormal(10, 1, n).round(),
        }
        yield pd.DataFrame(columns | {f"repw{r + 1}": replicates[:, r] for r in range(80)})


def write_survey(path: Path, n_records: int) -> None:
    blocks = (pa.Table.from_pandas(block) for block in survey_blocks(n_records))
    first = next(blocks)
    with pq.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for block in blocks:
            writer.write_table(block)


def misassigned(path: Path, recovered: Path) -> float:
    """Count from the files alone: the share of records outside the best one-to-one match of clusters to PSUs."""
    from scipy.optimize import linear_sum_assignment

    true, found = (pd.read_parquet(each, columns=["psu"])["psu"] for each in (path, recovered))
    table = pd.DataFrame({"true": true, "found": found}).value_counts().unstack(fill_value=0).to_numpy()
    return float(1 - table[linear_sum_assignment(table, maximize=True)].sum() / len(true))


def measure(*command: object, repeats: int = 1) -> tuple[float, float]:
    """Return a whole process's least seconds, and its greatest peak memory in GB."""
    seconds, memory = [], []
    for _ in range(repeats):
        start = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"This command failed: {' '.join(map(str, command))}")
        seconds.append(time.perf_counter() - start)
        memory.append(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9)
    return min(seconds), max(memory)


def main() -> None:
    rows = []
    # A child's peak memory starts from its parent's, so the large arrays are made in a process of their own.
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as aside,
    ):
        path, out = Path(folder) / "survey.parquet", Path(folder) / "out"
        attack = (*SDCAUDIT, "attack", path, "--weight", "weight", "--truth", "psu", "--out", out)
        design = ("--weight", "weight", "--stratum", "fine_stratum", "--psu", "fine_psu", "--drop", "psu")
        mask = (*SDCAUDIT, "mask", path, *design, "--method", "combine", "--groups", STRATA, "--out", out)
        for n in (*BASELINE_SIZES, *SIZES):
            aside.submit(write_survey, path, n).result()
            repeats = 3 if n == SIZES[0] else 1
            if n in BASELINE_SIZES:
                rows.append(("hierarchical clustering", n, *measure(sys.executable, "-c", HIERARCHICAL, path), None))
            if n == SIZES[0]:
                rows.append(
                    ("pandas reads the file", n, *measure(sys.executable, "-c", READ_ONLY, path, repeats=3), None)
                )
            cost = measure(*attack, "--no-baseline") if n in BASELINE_SIZES else measure(*attack, repeats=repeats)
            error = aside.submit(misassigned, path, out / "confidential" / "recovered.parquet").result()
            rows.append(("attack", n, *cost, f"{error:.2%}"))
            if n in SIZES:
                rows.append(("mask --method combine", n, *measure(*mask, repeats=repeats), None))
    report(pd.DataFrame(rows, columns=["process", "records", "seconds", "peak GB", "misassigned"]))


def report(table: pd.DataFrame) -> None:
    seconds, memory = (table.set_index(["process", "records"])[column] for column in ("seconds", "peak GB"))
    small, large = SIZES
    figures = [
        (
            "attack on 1 million, time over reading",
            seconds["attack", small] / seconds["pandas reads the file", small],
            5,
        ),
        ("attack on 1 million, GB", memory["attack", small], 2),
    ]
    for process in ("attack", "mask --method combine"):
        figures.append(
            (f"{process}, time for 10 million over 1", seconds[process, large] / seconds[process, small], 12)
        )
        figures.append((f"{process} on 10 million, GB", memory[process, large], 8))
    targets = pd.DataFrame(figures, columns=["figure", "measured", "at most"])
    write_report(
        "scale",
        "Time and memory at national scale",
        f"Each row is a whole process, from start to written report, on a Parquet file with 80 Fay replicates of "
        f"{2 * STRATA} PSUs and noise of ±{NOISE:.0%} on every weight. `mask` combines {FINE_STRATA:,} strata into "
        f"{STRATA}, writes 80 new replicates, attacks them and prices them. At 1 million records a time is the best "
        "of three. Hierarchical clustering is scipy's complete linkage, which holds every pair of records; beside it, "
        "`attack` runs without its own copy of that baseline.",
        markdown_table(table.assign(records=table["records"].map("{:,}".format)), digits=2),
        markdown_table(targets.assign(met=np.where(targets["measured"] <= targets["at most"], "yes", "no")), digits=2),
    )


if __name__ == "__main__":
    main()
