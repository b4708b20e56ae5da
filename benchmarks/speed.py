"""Whole commands, timed side by side with the release of format 1. It needs git, and 12 GB of free disk and memory.

Name some of tune, protect, risk, attack, audit and wide to print those figures alone and leave the report as it is.
"""

import compileall
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import tomli_w

from benchmarks.common import ROOT, markdown_table, real_path, write_report

RELEASED = "d1869a5"
KEYS = ("--weight", "weight", "--keys", ",".join(f"key{number}" for number in range(8)))
DESIGN = {"weight": "weight", "stratum": "stratum", "psu": "psu"}
MAKE = "import sys; from benchmarks.large_files import write; write(sys.argv[1], sys.argv[2], *map(int, sys.argv[3:]))"
READ = "import sys, pandas; pandas.read_parquet(sys.argv[1])"
WRITE = """
import sys, time, pandas
table = pandas.read_parquet(sys.argv[1])
start = time.perf_counter()
table.to_parquet(sys.argv[2])
print(time.perf_counter() - start)
"""

Row = dict[str, object]


@dataclass(frozen=True)
class Bench:
    """A folder for the files, with the released source in it."""

    folder: Path

    def file(self, maker: str, *shape: int) -> Path:
        # A child's peak memory starts from its parent's, so the large arrays are made in a process of their own.
        path = self.folder / "input.parquet"
        subprocess.run([sys.executable, "-c", MAKE, path, maker, *map(str, shape)], check=True, cwd=ROOT)
        return path

    def plan(self, file: Path, **sections: object) -> Path:
        path = self.folder / "plan.toml"
        path.write_text(tomli_w.dumps({"data": {"file": str(file)}} | sections), encoding="utf-8")
        return path

    def run(self, *command: object, source: Path = ROOT, repeats: int = 1) -> tuple[float, float, dict]:
        """Return a command's least seconds, its peak GB, and its result.json."""
        out = Path(tempfile.mkdtemp(dir=self.folder))
        costs = [measure("-m", "sdcaudit", *command, "--seed", 2**50, "--out", out, cwd=source) for _ in range(repeats)]
        result = json.loads((out / "confidential" / "result.json").read_text(encoding="utf-8"))
        return min(seconds for seconds, _ in costs), max(memory for _, memory in costs), result | {"out": out}

    def both(self, name: str, *command: object, repeats: int = 1) -> tuple[Row, dict, dict]:
        before, _, old = self.run(*command, source=self.folder / "released", repeats=repeats)
        seconds, memory, new = self.run(*command, repeats=repeats)
        return (
            row(name, seconds, memory, f"{before / seconds:.1f} times as fast as format 1 ({before:.1f} s)"),
            old,
            new,
        )


def measure(*arguments: object, cwd: Path = ROOT) -> tuple[float, float]:
    """Return the seconds and the peak GB of a Python process, which imports sdcaudit from `cwd`."""
    command, start = [sys.executable, *map(str, arguments)], time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(command, cwd=cwd, env=os.environ | {"PYTHONPATH": str(cwd)}, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 3):
        sys.exit(f"This command failed: {' '.join(command)}")
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def row(name: str, seconds: float, memory: float, beside: str) -> Row:
    print(f"{name}: {seconds:.1f} s, {memory:.1f} GB; {beside}", file=sys.stderr, flush=True)
    return {"Command": name, "Seconds": seconds, "Peak GB": memory, "For comparison": beside}


def tune(bench: Bench) -> Iterator[Row]:
    plan = bench.plan(
        real_path("nhanes2017_wide.parquet"),
        format_version=1,
        design={"weight": "WTMEC2YR", "stratum": "SDMVSTRA", "psu": "SDMVPSU"},
        release={"renumber": ["SEQN"]},
        risk={"keys": ["RIAGENDR", "RIDAGEYR", "RIDRETH3"], "psu_population": 500_000},
        tune={"methods": ["balanced-swap", "combine"]},
    )
    yield bench.both("`tune`, swap and combine, NHANES 2017-18", "tune", plan)[0]


def protect(bench: Bench) -> Iterator[Row]:
    for n in (150_000, 1_000_000):
        line, *results = bench.both(
            f"`protect --k 3`, {n:,} × 8 keys", "protect", bench.file("census_keys", n), *KEYS, "--k", 3
        )
        old, new = (result["protection"]["suppressed_values"] for result in results)
        yield line | {"For comparison": f"{line['For comparison']}, with {new / old - 1:+.1%} blanks"}


def risk(bench: Bench) -> Iterator[Row]:
    yield bench.both("`risk`, 1,000,000 × 8 keys", "risk", bench.file("census_keys", 1_000_000), *KEYS)[0]


def attack(bench: Bench) -> Iterator[Row]:
    path = bench.file("noisy_fay", 1_000_000)
    command = ("attack", path, "--weight", "weight", "--truth", "psu")
    line = bench.both("`attack`, 1,000,000 × 80 replicates", *command, repeats=3)[0]
    read = min(measure("-c", READ, path)[0] for _ in range(3))
    yield line | {
        "For comparison": f"{line['For comparison']}; {line['Seconds'] / read:.1f} times a pandas read ({read:.1f} s)"
    }


def audit(bench: Bench) -> Iterator[Row]:
    for n in (300_000, 3_000_000):
        path = bench.file("survey", n)
        risk = {"keys": ["v1", "v2", "v4", "v5", "v8"], "psu_population": 500_000}
        plan = bench.plan(path, format_version=2, design=DESIGN, replication={"replicates": 80}, risk=risk)
        seconds, memory, result = bench.run("audit", plan)
        command = [sys.executable, "-c", WRITE, next(result["out"].rglob("release.parquet")), bench.folder / "copy"]
        bare = measure("-c", READ, path)[0] + float(subprocess.check_output(command))
        beside = f"{seconds / bare:.1f} times pandas reading the input and writing the release ({bare:.1f} s)"
        yield row(f"`audit`, blind, {n:,} × 100 columns, 80 replicates", seconds, memory, beside)


def wide(bench: Bench) -> Iterator[Row]:
    plan = bench.plan(bench.file("survey", 10_000, 2_000), format_version=2, design=DESIGN)
    yield row("`audit`, blind, 10,000 × 2,000 columns", *bench.run("audit", plan)[:2], "")


def main() -> None:
    cases = [
        case
        for case in (tune, protect, risk, attack, audit, wide)
        if case.__name__ in (sys.argv[1:] or [case.__name__])
    ]
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder) / "released.tar"
        subprocess.run(["git", "archive", "--output", archive, RELEASED, "sdcaudit"], check=True, cwd=ROOT)
        with tarfile.open(archive) as source:
            source.extractall(Path(folder) / "released", filter="data")
        for root in (ROOT, Path(folder) / "released"):  # As an installation does.
            compileall.compile_dir(root / "sdcaudit", quiet=1)
        table = markdown_table(pd.DataFrame([line for case in cases for line in case(Bench(Path(folder)))]), digits=1)
    if sys.argv[1:]:
        print(table)
        return
    write_report(
        "speed",
        "Time and memory of whole commands",
        "Each row is a whole process with default settings, from its start to the written report. Format 1 is commit "
        f"{RELEASED}, run on the same file in the same run; it has fewer intruders and checks. `attack` is the best of "
        "three runs. All files but NHANES are Parquet files from `benchmarks/large_files.py`. Peak memory is that of "
        "the largest process.",
        table,
    )


if __name__ == "__main__":
    main()
