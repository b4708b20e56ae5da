"""Blind replicates: how often their intervals cover, what weight noise hides, and how long they take to make."""

import resource
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import large_files
from benchmarks.common import markdown_table, real_path, write_report
from benchmarks.maskings import SEED, Survey, surveys
from sdcaudit.audit.stages.coverage import measure_coverage
from sdcaudit.files.source import open_source
from sdcaudit.release.making import build_release
from sdcaudit.release.output.table import write_release_table
from sdcaudit.release.prepare import prepare_study
from sdcaudit.results import no_progress

RUNS = 30
RECORDS, VARIABLES, REPLICATES = 1_000_000, 100, 160
BLIND = {"method": "blind"}


def coverage(survey: Survey, masking: dict[str, object]) -> pd.DataFrame:
    look = survey.examine(masking, precision={"coverage": RUNS})
    table = measure_coverage(look.run, look.study, look.release, SEED).table
    return pd.DataFrame(
        {
            "File": survey.name,
            "Masking": " ".join(map(str, masking.values())),
            "Statistics": table["kind"] + np.where(table["steered"], ", steered", ""),
            "Count": table["figures"],
            "Release": 100 * table["release"],
            "True design": 100 * table["true_design"],
            "Margin": 100 * table["margin"],
            "Design ignored": 100 * table["no_design"],
        }
    )


def coverages() -> Iterator[pd.DataFrame]:
    nhanes, *others = surveys()
    names = pd.read_csv(real_path("nhanes2017_variables.csv"))["variable"][::3]
    nhanes = replace(nhanes, data=nhanes.data[list(dict.fromkeys([*nhanes.design, nhanes.domain, *names]))])
    for masking in (BLIND, {"method": "balanced-swap", "rate": 0.6}, {"method": "combine"}):
        yield coverage(nhanes, masking)
    yield from (coverage(survey, BLIND) for survey in others)


def weight_noise() -> Iterator[dict[str, object]]:
    nhis = surveys()[1]
    weight, *psu = nhis.design
    school = replace(nhis, data=nhis.data.assign(**{weight: nhis.data.groupby(psu)[weight].transform("mean")}))
    for size in (None, 0.1):
        look = school.examine(BLIND, release={"weight_noise": size})
        table = look.precision().table
        shift = table.get("shift", pd.Series(0.0, table.index)).abs()
        yield {
            "Weight noise": f"{size or 0:g}",
            "Exposure by the weight": look.attack().finding("full_weight").exposure,
            "Largest move, steered": shift[table["steered"]].max(),
            "Typical move, not steered": np.sqrt(np.mean(shift[~table["steered"]] ** 2)),
        }


def speed() -> str:
    data = pd.concat(large_files.survey(RECORDS, VARIABLES + 3), ignore_index=True)
    survey = Survey("large", data, ("weight", "stratum", "psu"), "")
    plan = survey.plan(BLIND, replication={"replicates": REPLICATES})
    study = prepare_study(open_source(data), plan, SEED, no_progress)
    start = time.process_time()
    release = build_release(study, plan, SEED, no_progress)
    making = time.process_time() - start
    with tempfile.TemporaryDirectory() as folder:
        write_release_table(release, study, Path(folder, "release.parquet"), no_progress)
    writing = time.process_time() - start - making
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    del release
    left = np.ones((RECORDS, REPLICATES))
    start = time.process_time()
    left @ left[:REPLICATES]
    product = time.process_time() - start
    return (
        f"For {RECORDS:,} generated records, {VARIABLES} variables and {REPLICATES} replicates, making the weights "
        f"takes {making:.0f} CPU seconds. Multiplying a matrix of their size by a square one takes {product:.1f}, and "
        f"writing the file {writing:.0f}. The process peaks at {peak:.1f} GB, data included."
    )


def main() -> None:
    timing = speed()  # First, so that the peak of memory is its own.
    write_report(
        "blind_replicates",
        "Blind replicates",
        "Exposure and standard errors are in [the comparison of the masking methods](masking_comparison.md).",
        "## Coverage",
        f"The percentage of 95% intervals that held the file's value, in {RUNS} samples of its PSUs and records, as "
        "`--coverage` draws them. Each sample is masked afresh. Of nhanes2017_wide, every third variable is kept. "
        "Margin is twice the simulation's standard error of the gap between the release and the true design. "
        "Quantiles have Woodruff intervals, and are taken of amounts only.",
        markdown_table(pd.concat(coverages()), digits=1),
        "## Weight noise",
        "nhis_large, with each PSU's weights replaced by their mean, as in a survey of schools. Moves of the estimates "
        "are in true standard errors.",
        markdown_table(pd.DataFrame(weight_noise())),
        "## Time and memory",
        timing,
    )


if __name__ == "__main__":
    main()
