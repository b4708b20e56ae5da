"""Blind replicates where they are hardest pressed: large design effects, columns that follow the design, small PSUs."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from benchmarks.common import markdown_table, write_report
from benchmarks.maskings import SEED, surveys
from sdcaudit.design import Design
from sdcaudit.masking.job import Job, run_job
from sdcaudit.masking.result import MaskingResult
from sdcaudit.masking.step import MaskingStep
from sdcaudit.masking.tables import ReleasedTable
from tests.attack.blind_files import Survey, solve
from tests.masking.surveys import difference_ratios, drawn_scores, practices, se_ratios, with_levels

STATISTICS = 400
# PSUs, their size, PSUs in a stratum, levels, what those are constant within, and variables; then any more weights.
SHAPES = [
    ((160, 20, 10, 2, "stratum", 24), False),
    ((160, 20, 10, 8, "stratum", 24), False),
    ((30, 30, 2, 2, "stratum", 100), True),
    ((48, 40, 2, 12, "stratum", 24), True),
    ((24, 60, 2, 12, "stratum", 36), False),
    ((160, 20, 10, 4, "psu", 24), False),
    ((160, 20, 10, 10, "psu", 24), False),
    ((160, 20, 2, 12, "psu", 24), True),
    ((40, 25, 4, 6, "psu", 40), True),
    ((300, 100, 4, 12, "psu", 24), False),
]


def blind(data: pd.DataFrame, design: Design, tables: Sequence[ReleasedTable] = (), **options: object) -> MaskingResult:
    return run_job(
        Job(design, data, MaskingStep(method="blind", **options), np.random.default_rng(SEED), tables=tables)
    )


def unsteered() -> Iterator[dict[str, object]]:
    cases = [(each.name, *each.variables(), each.domain) for each in surveys()]
    for count, size, variables in ((150, 60, 24), (60, 100, 12)):
        data, design = practices(count, size, variables)
        cases.append((f"{count} generated practices", data, data, design, ""))
    for name, data, numbers, design, domain in cases:
        scores = np.column_stack([each for _, each in drawn_scores(numbers, design.weight, STATISTICS)])
        result = blind(data, design, domains=domain)
        ratios = se_ratios(result.replicates, design, scores)
        yield {
            "File": name,
            "df": result.replicates.df,
            "Error": np.sqrt(np.mean((ratios - 1) ** 2)),
            "Within 25%": np.mean(np.abs(ratios - 1) < 0.25),
            **dict(zip(("5%", "Median", "95%"), np.quantile(ratios, (0.05, 0.5, 0.95)), strict=True)),
        }


def differences() -> Iterator[dict[str, object]]:
    for shape, more_weights in SHAPES:
        design, tables = with_levels(*shape, more_weights=more_weights)
        replicates = blind(tables[0].data, design, tables, domains="a,b").replicates
        ratios, (n_psus, _, _, levels, within, variables) = difference_ratios(replicates, design, tables), shape
        yield {
            "Records": design.n_records,
            "PSUs": n_psus,
            "Strata": design.n_strata,
            "Variables": variables,
            "Weights": len(tables),
            "Levels": levels,
            "Constant within": within,
            "Differences": len(ratios),
            **dict(zip(("Least", "Median", "95%"), np.quantile(ratios, (0, 0.5, 0.95)), strict=True)),
        }


def cores() -> Iterator[dict[str, object]]:
    designs = {"20 of 20": [20] * 20, "160 of 20": [20] * 160, "36 of 150 and 4 of 15": [150] * 36 + [15] * 4}
    for name, sizes in designs.items():
        rng = np.random.default_rng(SEED)
        psu = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
        values = rng.normal(size=(len(psu), 100)) + rng.normal(0, 0.14, (len(sizes), 100))[psu]
        design = Design.from_codes(weight=rng.lognormal(4, 0.4, len(psu)), stratum=psu // 2, psu=psu)
        data = pd.DataFrame(values).add_prefix("v")
        result = blind(data, design)
        found = solve(Survey(design, data), result.replicates, rng)
        exposures = (each.exposure if each else None for each in found)
        yield {
            "PSUs": name,
            "Core": result.details["features"],
            **dict(zip(("Outsider", "Insider"), exposures, strict=True)),
        }


def main() -> None:
    write_report(
        "steering",
        "What blind replicates steer, and what they do not",
        "A ratio is a standard error from [blind replicates](../docs/methods/blind.md) over the true design's. Each "
        "row is one draw with the defaults.",
        "## Statistics that are not steered",
        f"{STATISTICS} random subgroup means, cells, differences and regression slopes in each file. The generated "
        "practices have design effects from 1 to 15 or more. Error is the root mean square of the ratio less 1. The "
        "true design's standard error is itself off by about 1/√(2 df).",
        markdown_table(pd.DataFrame(unsteered())),
        "## Differences between levels that follow the design",
        "Generated practices. Two other domains are named, and the column itself is not. Three weights are the main "
        "one, a subsample's and a linked table's. Every difference between two levels with 10 cases or more counts. "
        "Where a level is one stratum of two PSUs, its true standard error is often near 0 by chance.",
        markdown_table(pd.DataFrame(differences())),
        "## The default core under the covariance solver",
        "Exposure on generated surveys with 100 variables and two PSUs in a stratum. The insider is told half the "
        "memberships. A blank means that the solver found the core too small to try.",
        markdown_table(pd.DataFrame(cores())),
    )


if __name__ == "__main__":
    main()
