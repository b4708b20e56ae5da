"""The covariance solver on generated designs, beside an independent solver, and on releases that it must catch."""

import runpy
import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.common import REAL_DATA, markdown_table, write_report
from sdcaudit.attack.context import AttackContext, EarlierRelease
from sdcaudit.attack.intruders import solving, stripping
from sdcaudit.attack.ratios import ratios_of
from sdcaudit.attack.scoring.scorer import Scorer
from tests.attack.blind_files import Survey, case_of, draw_survey

PEER = REAL_DATA.parent / "trials" / "solve_covariance.py"
# The number of strata and the records in a PSU, with the sizes of core that are tried.
DESIGNS = {
    (10, 20): (10, 20, 40, 80),
    (10, 50): (25, 50, 100, 200),
    (10, 150): (15, 75, 150),
    (10, 500): (50, 500),
    (20, 20): (20, 80),
    (20, 60): (30, 120, 240),
    (40, 20): (20, 80),
    (40, 50): (25, 200, 250),
    (80, 20): (20, 80),
}


def exposures(survey: Survey, replicates, rng: np.random.Generator, context: AttackContext | None = None) -> dict:
    case = case_of(ratios_of(replicates), survey.data, survey.design, rng, context)
    found = [intruder(case) for intruder in (stripping.stripping, solving.solving, solving.solving_insider)]
    names = ("Noise stripped", "Solver", "Solver, insider")
    return {"Core found": found[1] and found[1].figures["core"]} | {
        name: each and each.exposure for name, each in zip(names, found, strict=True)
    }


def sweep(peer: Callable) -> pd.DataFrame:
    rows = []
    for (strata, size), cores in DESIGNS.items():
        for core in cores:
            rng = np.random.default_rng([strata, size, core])
            survey = draw_survey([2] * strata, size, core, rng, weight_cv=0.25)
            replicates, weight = survey.blind(core, rng), survey.design.weight
            deviations = (replicates.expand() - weight[:, None]) * np.sqrt(replicates.scale)
            groups = peer([(survey.data.to_numpy(), deviations)], weight, min(strata, core))
            row = {"Strata": strata, "Records in a PSU": size, "Features": core} | exposures(survey, replicates, rng)
            rows.append(row | {"Peer": Scorer(survey.design.psu).exposure(groups, rng)})
    return pd.DataFrame(rows)


def topic_files(n_files: int, n_shared: int, rng: np.random.Generator) -> dict:
    """Release 2,000 records in 20 PSUs as files of 40 columns, each with the defaults and fresh draws."""
    own = 40 - n_shared
    survey = draw_survey([2] * 10, 100, n_shared + n_files * own, rng)
    columns = [[*range(n_shared), *range(n_shared + at * own, n_shared + (at + 1) * own)] for at in range(n_files)]
    topics = [Survey(survey.design, survey.data.iloc[:, each]) for each in columns]
    made = [topic.blind(None, rng) for topic in topics]
    earlier = tuple(
        EarlierRelease("topic", topic.data, replace(ratios_of(each), scale=None), np.arange(2000))
        for topic, each in zip(topics[1:], made[1:], strict=True)
    )
    return exposures(topics[0], made[0], rng, AttackContext(earlier=earlier))


def cases() -> pd.DataFrame:
    rng, rows = np.random.default_rng(0), {}
    for shape, size, core in (([2] * 20, 150, 700), ([2] * 40, 50, 250), ([3] * 8, 60, 200)):
        survey = draw_survey(shape, size, core, rng)
        name = f"{len(shape)} strata of {shape[0]} PSUs, {size} records in each, `features = {core}`"
        rows[name] = exposures(survey, survey.blind(core, rng), rng)
    for shared in (12, 0):
        rows[f"One sample as 16 files that share {shared} of their 40 columns"] = topic_files(16, shared, rng)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Release").reset_index()


def main() -> None:
    if not PEER.exists():
        sys.exit("This script needs the independent solver solve_covariance.py in ../shared/trials.")
    table = sweep(runpy.run_path(str(PEER))["solve"])
    behind = table["Peer"] - table[["Noise stripped", "Solver"]].astype(float).max(axis=1)
    whole = {"Core found": "Int64"}
    write_report(
        "covariance_solver",
        "Solving blind replicates",
        "[The attack](../docs/methods/attack.md#solving-the-covariance) describes the solver. Figures are exposures, "
        "from one run each. The generated files have normal columns with an intraclass correlation of 0.02, and "
        "lognormal weights. A blank means that the intruder skipped the file, as having too few equations. The core "
        "that is found can be smaller than `features`, since blind replicates leave unusual records out of it. "
        "The solvers also use the clustering of the columns, which tells much by itself where PSUs are large.",
        "## Beside an independent solver",
        "Each stratum has two PSUs. The peer is a separate implementation for that case alone, and is told which "
        f"columns make the core. Over these {len(table)} designs, the audit's best outsider is at most "
        f"**{max(0, behind.max()):.3f}** below it, and more than 0.03 below in {(behind > 0.03).sum()}.",
        markdown_table(table.astype(whole), digits=2),
        "## Large cores, and several releases together",
        markdown_table(cases().astype(whole), digits=2),
    )


if __name__ == "__main__":
    main()
