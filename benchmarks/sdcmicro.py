"""Suppression and the perturbation of amounts beside sdcMicro's, on the same files and by the same measures.

It needs an Rscript on the path that can load sdcMicro.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import markdown_table, real_data, write_report
from sdcaudit.protection import steps
from sdcaudit.protection.loss.tables import TwoWayTables
from sdcaudit.protection.perturbing.linkage import linkage_rate
from sdcaudit.protection.settings import Protection
from sdcaudit.protection.table import ProtectionContext, TableToProtect
from sdcaudit.results import no_progress
from sdcaudit.risk.keys import read_keys
from sdcaudit.risk.settings import RiskSettings
from tests.risk.known_population import all_matches

K = 3
FILES = {
    "adult_uci": ("Adult, 10%", 0.1, ["age", "sex", "race", "marital-status", "education", "occupation"]),
    "md_area_pop": ("Maryland, 10%", 0.1, ["PSU", "Age", "Gender", "Hispanic"]),
    "sdc_testdata": ("IHSN", 1.0, ["urbrur", "water", "relat", "sex", "age", "hhcivil"]),
}
AMOUNTS, BESIDE = ["income", "expend", "savings"], ["urbrur", "sex"]
PERTURBATIONS = {
    "Microaggregation, groups of 3": ({"microaggregate": AMOUNTS}, 'microaggregation(x, method = "mdav", aggr = 3)$mx'),
    "Rank swapping, 15%": ({"rank_swap": AMOUNTS}, "rankSwap(x, TopPercent = 0, BottomPercent = 0, P = 0.15)"),
    "Correlated noise, 10%": ({"add_noise": AMOUNTS}, 'addNoise(x, method = "correlated", noise = 10)$xm'),
}
SUPPRESS = f"kAnon(x, keyVars = seq_along(x), k = {K})$xAnon"
SCRIPT = """suppressMessages(library(sdcMicro)); set.seed(1); x <- read.csv("in.csv")
spent <- system.time(y <- {call}); write.csv(y, "out.csv", row.names = FALSE, na = "")
cat("", spent[[1]] + spent[[2]], format(packageVersion("sdcMicro")))"""


def by_sdcmicro(data, call):
    """Return the changed columns, the CPU seconds of the call, and sdcMicro's version."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder) / "in.csv", index=False)
        done = subprocess.run(["Rscript", "-e", SCRIPT.format(call=call)], cwd=folder, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        changed = pd.read_csv(Path(folder) / "out.csv").set_axis(data.columns, axis=1).set_axis(data.index)
    seconds, version = done.stdout.split()[-2:]
    return changed, float(seconds), version


def by_sdcaudit(data, keys, **rules):
    """Return the changed data and the CPU seconds of the changes alone, without the risk and the account."""
    start, risk = time.process_time(), RiskSettings(keys=keys) if keys else None
    table, rng = (
        TableToProtect(data, "w", risk, Protection(**rules), ProtectionContext(visible=())),
        np.random.default_rng(1),
    )
    coarse, _ = steps.coarsened(table, rng, no_progress)
    changed, _ = steps.randomised(table, coarse, rng, no_progress)
    if risk:
        coded = read_keys(data, risk)
        changed = steps.suppressed(
            table, data, steps.choose_blanks(table, coded, coded.codes, table.weight, no_progress)
        )
    return changed, time.process_time() - start


def suppression_rows(name):
    title, fraction, keys = FILES[name]
    people = real_data(name)[keys].dropna().apply(lambda key: pd.factorize(key, sort=True)[0] + 1)
    data = people.sample(frac=fraction, random_state=0).assign(w=10.0)
    tables = TwoWayTables(data, data["w"].to_numpy(), keys)
    found = {
        "sdcMicro": by_sdcmicro(data[keys], SUPPRESS)[:2],
        "sdcaudit": by_sdcaudit(data, keys, k=K),
        "sdcaudit, strict": by_sdcaudit(data, keys, k=K, strict=True),
    }
    for program, (changed, seconds) in found.items():
        rate = f"{all_matches(people, changed, keys) / len(data):.1%}" if fraction < 1 else None
        blanks = f"{changed[keys].isna().to_numpy().sum():,}"
        yield f"{title}: {len(data):,} × {len(keys)}", program, seconds, blanks, f"{tables.error(changed):.1%}", rate


def perturbation_rows():
    data = real_data("sdc_testdata")[[*AMOUNTS, *BESIDE]].dropna().astype(float).assign(w=1.0)
    tables, true = TwoWayTables(data, data["w"].to_numpy(), [*AMOUNTS, *BESIDE]), data[AMOUNTS].to_numpy()
    for method, (rules, call) in PERTURBATIONS.items():
        found = {"sdcMicro": by_sdcmicro(data[AMOUNTS], call)[:2], "sdcaudit": by_sdcaudit(data, None, **rules)}
        for program, (changed, seconds) in found.items():
            shown = changed[AMOUNTS].to_numpy(dtype=float)
            error = tables.error(data.assign(**changed[AMOUNTS]), data)
            linked = linkage_rate(true, shown, np.arange(len(data)), np.random.default_rng(0))
            spread = np.abs(shown.std(axis=0) / true.std(axis=0) - 1).max()
            yield method, program, seconds, f"{error:.1%}", f"{spread:.1%}", f"{linked:.1%}"


def main():
    if not shutil.which("Rscript"):
        sys.exit("This script needs R with the package sdcMicro.")
    version = by_sdcmicro(pd.DataFrame({"a": [1]}), "x")[2]
    suppressed = [row for name in FILES for row in suppression_rows(name)]
    shared = ["Program", "CPU seconds"]
    write_report(
        "sdcmicro",
        f"Beside sdcMicro {version}",
        f"Suppression to k = {K} with each program's defaults, on so many records × keys. Times are those of the "
        "changes alone. The error is that of the two-way tables of the keys. Where the population is known, Matches "
        "is the true Σ 1/F as a share of the records. sdcaudit's default meets k with the fewest blanks, and so leaves "
        "the most risk; `strict` is the one to use where the matches are to fall.",
        markdown_table(
            pd.DataFrame(suppressed, columns=["File", *shared, "Blanks", "Table error", "Matches"]), digits=2
        ),
        "Three amounts of the IHSN file, unweighted and without households. The tables also cross them with two "
        "categories. Linked is the share of records found by their true amounts.",
        markdown_table(
            pd.DataFrame(
                perturbation_rows(), columns=["Method", *shared, "Table error", "Largest change of an SD", "Linked"]
            ),
            digits=2,
        ),
        page="protection",
    )


if __name__ == "__main__":
    main()
