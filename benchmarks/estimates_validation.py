"""Domain intervals, Korn-Graubard limits, formulas and Rubin's rules beside R: a section of variance_validation."""

import io
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd

from benchmarks.common import markdown_table, real_data
from sdcaudit.precision.estimate import estimate
from sdcaudit.replication.design_settings import DesignSettings, build_design
from sdcaudit.replication.methods import Replication, make_replicates

DRAWS = [f"pv{number}" for number in range(1, 6)]
R_SCRIPT = """
suppressMessages({library(survey); library(mitools)})
data <- read.csv(file("stdin"))
design <- svydesign(~psu, strata = ~stratum, weights = ~weight, data = data, nest = TRUE)
say <- function(name, values) cat(paste0(name, ",", sprintf("%.17g", values), "\\n"), sep = "")
for (level in sort(unique(data$group))) {
  part <- subset(design, group == level)
  say("df", degf(part))
  say("limits", confint(svymean(~age, part), df = degf(part)))
  say("korn", confint(svyciprop(~I(rare == 1), part, method = "beta")))
  deciles <- coef(svyquantile(~age, part, c(0.9, 0.1), ci = FALSE))
  say("deciles", deciles[1] / deciles[2])
  pooled <- MIcombine(lapply(paste0("pv", 1:5), function(name) svymean(reformulate(name), part)))
  say("rubin", c(coef(pooled), SE(pooled)))
}
pooled <- MIcombine(lapply(paste0("pv", 1:5), function(name) svyglm(reformulate("age", name), design)))
say("slopes", rbind(coef(pooled), SE(pooled)))
"""


def sample() -> pd.DataFrame:
    """Return examined people, with domains that fill 2, 4 and 9 strata, and five made-up draws of a score."""
    survey = real_data("nhanes2017_wide").query("WTMEC2YR > 0")
    names = {"SDMVSTRA": "stratum", "SDMVPSU": "psu", "WTMEC2YR": "weight", "RIDAGEYR": "age"}
    data = survey[list(names)].rename(columns=names)
    data["group"] = np.searchsorted([2, 6], data["stratum"] - data["stratum"].min(), side="right")
    data["rare"] = (survey["RIDRETH3"].eq(6) & survey["RIDAGEYR"].gt(60)).astype(int)
    rng = np.random.default_rng(0)
    return data.assign(**{name: data["age"] + rng.normal(0, 40, len(data)) for name in DRAWS})


def section() -> str:
    """Return the comparison as Markdown."""
    if not shutil.which("Rscript"):
        sys.exit("This comparison needs R with the packages survey and mitools.")
    data = sample()
    ran = subprocess.run(
        ["Rscript", "-e", R_SCRIPT], input=data.to_csv(index=False), capture_output=True, text=True, check=True
    )
    by_r = pd.read_csv(io.StringIO(ran.stdout), names=["name", "value"]).groupby("name")["value"]
    design = build_design(data, DesignSettings(weight="weight", stratum="stratum", psu="psu"))[0]
    fay = make_replicates(design, Replication(method="fay"), np.random.default_rng(0))

    def ours(text: str, columns: list[str], on: object = design, **options: object) -> np.ndarray:
        table = estimate(data, on, [text], domains="group", imputations={"pv": DRAWS}, **options).table
        is_whole = table["domain"] == "all"
        return table.loc[is_whole == text.startswith("linear"), columns].to_numpy(float).ravel()

    limits, both = ["lower", "upper"], ["estimate", "se"]
    cases = [
        ("A domain's df", "degf", "df", ours("age", ["df"])),
        (
            "The same from raked Fay replicates alone",
            "degf",
            "df",
            ours("age", ["df"], fay, weighting={"rake": "rare"}),
        ),
        ("A domain mean's interval", "confint", "limits", ours("age", limits)),
        ("Korn-Graubard limits", "svyciprop", "korn", ours("rare", limits, interval="korn-graubard")),
        ("P90/P10", "svyquantile", "deciles", ours("quantile(age, 0.9) / quantile(age, 0.1)", ["estimate"])),
        ("Imputed means and their errors", "MIcombine", "rubin", ours("pv", both)),
        ("Imputed regression and its errors", "MIcombine", "slopes", ours("linear(pv ~ age)", both)),
    ]
    rows = [
        (title, f"`{call}`", len(found), f"{np.abs(found / by_r.get_group(name).to_numpy() - 1).max():.0e}")
        for title, call, name, found in cases
    ]
    table = pd.DataFrame(rows, columns=["Figure", "In R", "Values", "Largest relative difference"])
    return (
        "## Intervals, formulas and imputations\n\n"
        "On nhanes2017_wide, in domains that fill 2, 4 and 9 of its strata, beside R's survey and mitools packages. "
        f"The five imputations are simulated.\n\n{markdown_table(table)}"
    )


if __name__ == "__main__":
    print(section())
