"""Two-phase samples, with the standard errors that R's `twophase` gives for them."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import sdcaudit
from sdcaudit.replication.methods import Replication, make_replicates
from sdcaudit.replication.weighting.reweight import Weighting, allow_for_second_phase

STATISTICS = ["mean(y)", "total(y)", "ratio(y, x)"]
RATES = np.array([0.2, 0.35, 0.6])
# The first phase's cluster size and sampling fraction, and whether the second phase is calibrated.
CASES = {
    "simple random first phase": (1, 0.0, False),
    "the same, calibrated": (1, 0.0, True),
    "clusters of 10": (10, 0.0, False),
    "clusters of 10, calibrated": (10, 0.0, True),
    "a tenth of the population": (1, 0.1, False),
    "a third of the population": (1, 1 / 3, False),
}
_R = """
suppressMessages(library(survey))
for (file in commandArgs(TRUE)) {
  d <- read.csv(file)
  two <- twophase(list(~psu, ~id), strata = list(NULL, ~band), fpc = list(~frame, NULL), subset = d$drawn == 1,
                  data = d)
  if (d$calibrated[1]) two <- calibrate(two, ~x, phase = 2)
  cat(SE(svymean(~y, two)), SE(svytotal(~y, two)), SE(svyratio(~y, ~x, two)), "\\n")
}
"""


def units(n, cluster, rng):
    """Return units with a cheap variable x, its `band`, and a costly y."""
    psu = np.arange(n) // cluster
    x = rng.gamma(6, 1, n) + rng.normal(0, 0.5, n)[psu]
    y = 5 + 2 * x + rng.normal(0, 1, n)[psu] + rng.normal(0, 4, n)
    return pd.DataFrame({"id": np.arange(n), "psu": psu, "x": x, "band": np.searchsorted([5, 7], x), "y": y})


def subsample(data, rng):
    """Draw a fixed share of each band, and forget y for the rest."""
    rank = pd.Series(rng.random(len(data)), data.index).groupby(data["band"]).rank(pct=True)
    drawn = rank <= RATES[data["band"]]
    return data.assign(drawn=drawn.astype(int), y=data["y"].where(drawn))


def sample(case, n, rng):
    cluster, fraction, calibrated = CASES[case]
    fraction = fraction or 1e-5
    data = subsample(units(n, cluster, rng), rng)
    return data.assign(w=1 / fraction, frame=round(n / cluster / fraction), calibrated=int(calibrated))


def our_errors(data, method, replicates=None, seed=0):
    """Return standard errors from replicates of the given method, or linearized ones."""
    weighting = Weighting(phase2="drawn", phase2_strata="band", phase2_greg="x" if data["calibrated"][0] else ())
    design = sdcaudit.survey_design(data, weight="w", psu="psu", fpc="frame")
    if method:
        design = allow_for_second_phase(design, data, weighting)
        design = make_replicates(design, Replication(method=method, replicates=replicates), np.random.default_rng(seed))
    return sdcaudit.estimate(data, design, STATISTICS, weighting=weighting).table["se"].to_numpy()


def r_errors(samples):
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{number}.csv") for number in range(len(samples))]
        for file, data in zip(files, samples, strict=True):
            data.to_csv(file, index=False)
        Path(folder, "run.R").write_text(_R, encoding="utf-8")
        run = subprocess.run(["Rscript", Path(folder, "run.R"), *files], capture_output=True, text=True, check=True)
    return np.array(run.stdout.split(), dtype=float).reshape(len(samples), -1)
