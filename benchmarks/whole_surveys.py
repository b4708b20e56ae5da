"""From a real survey file to a passing release with `init`, `tune` and `audit`, confirmed in R.

Name some of the files to print their figures alone and leave the report as it is.
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

import sdcaudit
from benchmarks.common import markdown_table, real_path, write_report
from sdcaudit.files.source import open_source

SEED = 2**45 + 1
FILES = {
    "DEMO_H.XPT": ("RIAGENDR", ["RIDAGEYR", "INDFMPIR", "DMDHHSIZ"]),
    "nhanes2.dta": ("sex", ["bpsystol", "tcresult", "diabetes"]),
    "nhis_large.parquet": ("sex", ["notcov", "doc.visit", "delay.med"]),
    "nhis2024_adult.parquet": ("sex_a", ["agep_a", "no_diff", "alot_diff"]),
}
"""For each file, a domain and the variables whose means R compares."""

# Runs after the README's own lines, which leave `design`, `design.2` ... for the weights in their order.
COMPARISON = """
input <- read.csv("input.csv", check.names = FALSE, na.strings = "")
asked <- strsplit(readLines("asked.txt"), "\\t")
names(asked) <- c("weights", "codes", "domain", "variables")
rows <- NULL
for (i in seq_along(asked$weights)) {
  released <- get(if (i == 1) "design" else paste0("design.", i))
  true <- svydesign(ids = input[[asked$codes[2]]], strata = input[[asked$codes[1]]],
                    weights = input[[asked$weights[i]]], data = input, nest = TRUE)
  for (variable in asked$variables) {
    means <- function(design) {
      whole <- svymean(reformulate(variable), design, na.rm = TRUE)
      parts <- svyby(reformulate(variable), reformulate(asked$domain), design, svymean, na.rm = TRUE)
      cbind(c(coef(whole), coef(parts)), c(SE(whole), SE(parts)))[c(1, 1 + order(parts[[2]])), ]
    }
    rows <- rbind(rows, cbind(means(released), means(true), degf(released), degf(true)))
  }
}
write.table(rows, "compared.csv", sep = ",", row.names = FALSE, col.names = FALSE)
"""


def release(name: str, folder: Path) -> tuple[sdcaudit.Result, sdcaudit.Result]:
    """Run the three commands on the draft as it comes."""
    sdcaudit.draft_plan(real_path(name), out=folder)
    tuned = sdcaudit.tune_masking(folder / "plan.toml", seed=SEED, jobs=1, out=folder / "tuned")
    print(tuned, file=sys.stderr)
    plan = sdcaudit.load_plan(folder / "tuned" / "confidential" / "plan.toml")
    waived = tuned.frontier.chosen.checks_that("review")
    plan = plan.amended({"release": {"format": "csv"}, "policy": {"waive": waived}})
    return tuned, sdcaudit.audit_release(plan, out=folder / "final")


def compared_in_r(name: str, result: sdcaudit.Result, folder: Path) -> pd.DataFrame:
    """Return means with their standard errors from the public folder, and from the input under its true design."""
    public, design, (domain, variables) = folder / "final" / "public", result.plan.design, FILES[name]
    work = shutil.copytree(public, folder / "r")
    extra = json.loads((public / "variance.json").read_text(encoding="utf-8")).get("extra_weights", [])
    asked = [[design.weight, *(each["weight"] for each in extra)], [design.stratum, design.psu], [domain], variables]
    (work / "asked.txt").write_text("".join("\t".join(line) + "\n" for line in asked), encoding="utf-8")
    open_source(real_path(name)).read([column for line in asked for column in line]).to_csv(work / "input.csv")
    lines = re.search(r"```r\n(.*?)```", (public / "README.md").read_text(encoding="utf-8"), re.S)[1]
    (work / "run.R").write_text(lines + COMPARISON, encoding="utf-8")
    subprocess.run(["Rscript", "run.R"], cwd=work, check=True, stdout=subprocess.DEVNULL)
    return pd.read_csv(work / "compared.csv", names=["mean", "se", "true_mean", "true_se", "df", "true_df"])


def row(name: str) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as temporary:
        tuned, audited = release(name, Path(temporary))
        line = {
            "File": name,
            "Weights": ", ".join([audited.plan.design.weight, *audited.plan.release.extra_weights]),
            "Chosen": "; ".join([tuned.frontier.chosen.label, *(each.label for each in tuned.frontier.taken)]),
            "Verdict": ", ".join([tuned.verdict, *tuned.frontier.chosen.unmet]),
            "Outsiders' exposure": f"{audited.attack.outsider_exposure:.1%}",
        }
        if audited.verdict != "pass":
            return line
        table = compared_in_r(name, audited, Path(temporary))
    ratio = table["se"] / table["true_se"]
    return line | {
        "Means": len(table),
        "Greatest shift, in SEs": f"{((table['mean'] - table['true_mean']) / table['true_se']).abs().max():.3f}",
        "SE / true SE": f"{ratio.min():.3f} to {ratio.max():.3f}",
        "df, and true df": f"{table['df'].iloc[0]:.0f}, {table['true_df'].iloc[0]:.0f}",
    }


def main() -> None:
    if not shutil.which("Rscript"):
        sys.exit("This script needs R, with the survey package.")
    table = markdown_table(pd.DataFrame([row(name) for name in sys.argv[1:] or FILES]))
    if sys.argv[1:]:
        print(table)
        return
    write_report(
        "whole_surveys",
        "From a survey file to a release",
        "Each file goes through `init`, `tune` and `audit` with the default policy. The drafted plan is not edited, "
        "except that the release is written as CSV, which R reads without a further package. A review of "
        "`matches` asks for the PSUs' populations, which these files lack. It is waived, so that R gets the files.",
        "R then runs the lines in the release's own README, and estimates three means for each weight, overall and by "
        "sex. They are set beside `svydesign` on the input file, with its true strata and PSUs.",
        table,
    )


if __name__ == "__main__":
    main()
