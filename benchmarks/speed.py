"""Whole commands, timed beside the least that they could take: reading the input, and writing the release.

It needs 12 GB of free disk and memory. Name some of the CASES to print those alone and leave the report as it is.
"""

import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import tomli_w

from benchmarks.common import ROOT, markdown_table, real_path, write_report

KEYS = ("--weight", "weight", "--keys", ",".join(f"key{number}" for number in range(8)))
DESIGN = {"weight": "weight", "stratum": "stratum", "psu": "psu"}
RISK = {"keys": ["v1", "v2", "v4", "v5", "v8"], "psu_population": 500_000}
MAKE = "import sys; from benchmarks.large_files import write; write(sys.argv[1], sys.argv[2], *map(int, sys.argv[3:]))"
READ = "import sys, pandas; [pandas.read_parquet(path) for path in sys.argv[1:]]"
WRITE = """
import sys, time, pandas
tables = [pandas.read_parquet(path) for path in sys.argv[2:]]
start = time.perf_counter()
for table in tables:
    table.to_parquet(sys.argv[1])
print(time.perf_counter() - start)
"""

Row = dict[str, object]


@dataclass(frozen=True)
class Timer:
    """A folder for the files of the commands that are timed."""

    folder: Path

    def file(self, maker: str, *shape: int) -> Path:
        # A child's peak memory starts from its parent's, so the large arrays are made in a process of their own.
        path = self.folder / f"{maker}.parquet"
        subprocess.run([sys.executable, "-c", MAKE, path, maker, *map(str, shape)], check=True, cwd=ROOT)
        return path

    def plan(self, file: Path, **sections: object) -> Path:
        path, content = self.folder / "plan.toml", {"format_version": 2, "data": {"file": str(file)}, "design": DESIGN}
        path.write_text(tomli_w.dumps(content | sections), encoding="utf-8")
        return path

    def row(self, name: str, inputs: list[Path], *command: object, repeats: int = 1) -> Row:
        with tempfile.TemporaryDirectory(dir=self.folder) as out:
            costs = [measure("-m", "sdcaudit", *command, "--seed", 2**50, "--out", out) for _ in range(repeats)]
            result = json.loads(Path(out, "confidential", "result.json").read_text(encoding="utf-8"))
            bare = min(measure("-c", READ, *inputs)[0] for _ in range(repeats))
            if tables := [next(Path(out).rglob(name)) for name in result["outputs"] if name.endswith(".parquet")]:
                bare += float(subprocess.check_output([sys.executable, "-c", WRITE, Path(out, "copy"), *tables]))
        seconds, memory = min(costs)[0], max(memory for _, memory in costs)
        print(f"{name}: {seconds:.1f} s, {memory:.2f} GB, {seconds / bare:.1f} times", file=sys.stderr, flush=True)
        return {
            "Command": name,
            "Seconds": seconds,
            "Peak MB": round(1000 * memory),
            "pandas": bare,
            "Times": seconds / bare,
        }


def measure(*arguments: object) -> tuple[float, float]:
    """Return the seconds and the peak GB of a Python process."""
    command, start = [sys.executable, *map(str, arguments)], time.perf_counter()
    process = subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 3):
        sys.exit(f"This command failed: {' '.join(command)}")
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def small(timer: Timer) -> Iterator[Row]:
    for n in (5_000, 12_000, 50_000):
        path = timer.file("survey", n, 20)
        yield timer.row(f"`audit`, {n:,} persons × 20 columns", [path], "audit", timer.plan(path, risk=RISK))


def households(timer: Timer) -> Iterator[Row]:
    sections = {"risk": RISK | {"household": "household"}, "release": {"renumber": ["household"]}}
    for n in (6_000, 60_000):
        path = timer.file("households", n)
        yield timer.row(f"`audit`, the persons of {n:,} households", [path], "audit", timer.plan(path, **sections))
    paths = [timer.file("households", 20_000), timer.file("events", 20_000)]
    plan = timer.plan(paths[0], **sections, linked=[{"name": "events", "file": str(paths[1]), "id": "household"}])
    yield timer.row("`audit`, 20,000 households and a linked table of 80,000 events", paths, "audit", plan)


def real(timer: Timer) -> Iterator[Row]:
    path = real_path("nhanes2017_wide.parquet")
    design = {"weight": "WTMEC2YR", "stratum": "SDMVSTRA", "psu": "SDMVPSU"}
    risk = {"keys": ["RIAGENDR", "RIDAGEYR", "RIDRETH3"], "psu_population": 500_000}
    plan = timer.plan(path, design=design, release={"renumber": ["SEQN"]}, risk=risk)
    for command in ("audit", "tune"):
        yield timer.row(f"`{command}`, NHANES 2017-18, 9,254 records", [path], command, plan)
    maskings = {"format_version": 1, "tune": {"methods": ["balanced-swap", "combine"]}}
    plan = timer.plan(path, design=design, release={"renumber": ["SEQN"]}, risk=risk, **maskings)
    yield timer.row("`tune` over swap and combine, the same file", [path], "tune", plan)
    path = real_path("nhis2024_adult.parquet")
    plan = timer.plan(path, design={"weight": "wtfa_a", "stratum": "pstrat", "psu": "ppsu"})
    yield timer.row("`audit`, NHIS 2024, 32,577 records", [path], "audit", plan)


def keys(timer: Timer) -> Iterator[Row]:
    path = timer.file("census_keys", 1_000_000)
    yield timer.row("`risk`, 1,000,000 × 8 keys", [path], "risk", path, *KEYS)
    yield timer.row("`protect --k 3`, 1,000,000 × 8 keys", [path], "protect", path, *KEYS, "--k", 3)


def attack(timer: Timer) -> Iterator[Row]:
    path = timer.file("noisy_fay", 1_000_000)
    command = ("attack", path, "--weight", "weight", "--truth", "psu")
    yield timer.row("`attack`, 1,000,000 × 80 replicates", [path], *command, repeats=3)


def large(timer: Timer) -> Iterator[Row]:
    for n in (300_000, 3_000_000):
        path = timer.file("survey", n)
        plan = timer.plan(path, replication={"replicates": 80}, risk=RISK)
        yield timer.row(f"`audit`, {n:,} × 100 columns, 80 replicates", [path], "audit", plan)


def wide(timer: Timer) -> Iterator[Row]:
    path = timer.file("survey", 10_000, 2_000)
    yield timer.row("`audit`, 10,000 × 2,000 columns", [path], "audit", timer.plan(path))


CASES = (small, households, real, keys, attack, large, wide)


def main() -> None:
    cases = [case for case in CASES if case.__name__ in (sys.argv[1:] or [case.__name__])]
    compileall.compile_dir(ROOT / "sdcaudit", quiet=1)  # As an installation does.
    with tempfile.TemporaryDirectory() as folder:
        table = markdown_table(pd.DataFrame([row for case in cases for row in case(Timer(Path(folder)))]), digits=1)
    if sys.argv[1:]:
        print(table)
        return
    write_report(
        "speed",
        "Time and memory of whole commands",
        "Each row is a whole process, from its start to the written report, with the default settings unless it says "
        "otherwise. "
        "*pandas* is the seconds that pandas takes to start and read the input, and to write the release if there is "
        "one; *Times* is the ratio. `attack` is the best of three runs. All files but NHANES and NHIS come from "
        "`benchmarks/large_files.py`. Peak memory is that of the largest process. "
        "[Protection](protection.md) has the comparison with sdcMicro.",
        table,
    )


if __name__ == "__main__":
    main()
