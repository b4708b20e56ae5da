"""Time Fay weights, raking in every replicate and 20 means, beside svy and R's survey package."""

import json
import shutil
import subprocess
import tempfile
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import svy

from benchmarks.common import markdown_table, timed, write_report
from sdcaudit.precision.estimate import estimate
from sdcaudit.replication.design_settings import DesignSettings, build_design
from sdcaudit.replication.methods import Replication, make_replicates
from sdcaudit.replication.weighting.reweight import Weighting

N_RECORDS, N_STRATA = 200_000, 79
MARGINS = {"age": 8, "region": 5}
VARIABLES = [f"y{number}" for number in range(1, 21)]
REPEATS = 5

R_SCRIPT = """
suppressMessages(library(survey))
files <- commandArgs(trailingOnly = TRUE)
data <- read.csv(files[1])
margins <- Map(function(name, totals) setNames(data.frame(as.integer(names(totals)), unlist(totals)), c(name, "Freq")),
               c("age", "region"), jsonlite::read_json(files[2]))
seconds <- system.time({
  design <- svydesign(~psu, strata = ~stratum, weights = ~weight, data = data, nest = TRUE)
  design <- as.svrepdesign(design, type = "Fay", fay.rho = 0.5, mse = TRUE)
  design <- rake(design, list(~age, ~region), margins)
  means <- svymean(reformulate(grep("^y", names(data), value = TRUE)), design)
})[["elapsed"]]
cat(jsonlite::toJSON(list(version = format(packageVersion("survey")), seconds = seconds, estimate = coef(means),
                          se = SE(means)), digits = NA, auto_unbox = TRUE))
"""

Totals = dict[str, dict[int, float]]


def make_sample(rng: np.random.Generator) -> tuple[pd.DataFrame, Totals]:
    unit = rng.integers(2 * N_STRATA, size=N_RECORDS)
    data = pd.DataFrame({"stratum": unit // 2, "psu": unit % 2, "weight": rng.lognormal(6, 0.5, N_RECORDS)})
    totals = {}
    for name, levels in MARGINS.items():
        data[name] = rng.integers(levels, size=N_RECORDS)
        shares = rng.uniform(0.9, 1.1, levels)
        totals[name] = dict(enumerate((shares / shares.sum() * data["weight"].sum()).tolist()))
    for name in VARIABLES:
        data[name] = 50 + rng.normal(size=2 * N_STRATA)[unit] + data["age"] + rng.normal(0, 10, N_RECORDS)
    return data.copy(), totals


def with_sdcaudit(data: pd.DataFrame, totals: Totals) -> np.ndarray:
    design, _ = build_design(data, DesignSettings(weight="weight", stratum="stratum", psu="psu"))
    replicates = make_replicates(design, Replication(method="fay"), np.random.default_rng(0))
    result = estimate(data, replicates, VARIABLES, weighting=Weighting(rake=list(MARGINS), totals=totals))
    return result.table[["estimate", "se"]].to_numpy()


def with_svy(data: pl.DataFrame, totals: Totals) -> np.ndarray:
    sample = svy.Sample(data, svy.Design(stratum="stratum", psu="psu", wgt="weight"))
    sample = sample.weighting.create_brr_wgts(fay_coef=0.5).weighting.rake(controls=totals)
    means = sample.estimation.mean(VARIABLES, method="replication", fay_coef=0.5, variance_center="estimate")
    return np.array([(mean.estimates[0].est, mean.estimates[0].se) for mean in means])


def with_r(data: pd.DataFrame, totals: Totals) -> tuple[str, float, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        script, sample, margins = (Path(folder, name) for name in ("speed.R", "sample.csv", "totals.json"))
        script.write_text(R_SCRIPT, encoding="utf-8")
        data.to_csv(sample, index=False)
        margins.write_text(json.dumps(totals), encoding="utf-8")
        result = json.loads(
            subprocess.run(["Rscript", script, sample, margins], check=True, stdout=subprocess.PIPE).stdout
        )
    return f"R survey {result['version']}", result["seconds"], np.column_stack([result["estimate"], result["se"]])


def main() -> None:
    data, totals = make_sample(np.random.default_rng(1))
    frame = pl.from_pandas(data)
    runs = [
        ("sdcaudit", *timed(lambda: with_sdcaudit(data, totals), repeats=REPEATS)),
        (f"svy {version('svy')}", *timed(lambda: with_svy(frame, totals), repeats=REPEATS)),
    ]
    if shutil.which("Rscript"):
        runs.append(with_r(data, totals))
    _, our_seconds, ours = runs[0]
    rows = [
        (name, seconds, seconds / our_seconds, *(f"{gap:.1e}" for gap in np.abs(figures / ours - 1).max(axis=0)))
        for name, seconds, figures in runs
    ]
    columns = ["Tool", "Seconds", "Times sdcaudit's", "Largest difference in a mean", "In a standard error"]
    write_report(
        "variance_speed",
        "Speed of replication, raking and estimation",
        f"{N_RECORDS:,} generated records in {N_STRATA} strata of two PSUs. Each tool builds the design, makes Fay "
        "replicates, rakes the full sample and every replicate to margins of 8 and 5 levels, and estimates 20 means "
        f"with standard errors. Times are in process, from data in memory: the best of {REPEATS} runs (one for R).",
        markdown_table(pd.DataFrame(rows, columns=columns), digits=2),
        "Differences are relative to sdcaudit's figures. The tools use different Hadamard rows, so the standard errors "
        "of raked means agree only to first order. svy and R rake to their default tolerances; sdcaudit to 1e-11, "
        "and its time includes design effects and effective degrees of freedom.",
        page="speed",
    )


if __name__ == "__main__":
    main()
