"""Blind replicates where they are hardest pressed: large design effects, columns that follow the design, small PSUs."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from benchmarks.common import markdown_table, write_report
from benchmarks.maskings import SEED, surveys
from sdcaudit.design import Design
from sdcaudit.masking.methods import MaskingResult, MaskingStep, apply_step
from tests.attack.blind_files import Survey, solve
from tests.masking.surveys import drawn_scores, mean_score, practices, se_ratios

STATISTICS = 400


def blind(data: pd.DataFrame, design: Design, **options: object) -> MaskingResult:
    return apply_step(design, data, MaskingStep(method="blind", **options), np.random.default_rng(SEED))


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
    for levels, size, follows in (
        (2, 20, "stratum"),
        (8, 20, "stratum"),
        (4, 20, "psu"),
        (10, 20, "psu"),
        (10, 60, "psu"),
    ):
        data, design = practices(160, size)
        rng, level = np.random.default_rng(SEED), getattr(design, follows) % levels
        data = data.iloc[:, :24]
        scores = [
            mean_score(values, level == first, design.weight) - mean_score(values, level == second, design.weight)
            for values in data.to_numpy(dtype=float).T
            for first, second in combinations(range(levels), 2)
        ]
        data = data.assign(level=level, a=rng.integers(6, size=len(data)), b=rng.integers(5, size=len(data)))
        ratios = se_ratios(blind(data, design, domains="a,b").replicates, design, np.column_stack(scores))
        counts = {"Records": len(data), "Constant within": follows, "Levels": levels, "Differences": len(ratios)}
        yield counts | {"Least ratio": ratios.min(), "Largest": ratios.max()}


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
        "Generated practices with 24 variables. Two other domains are named, and the column itself is not.",
        markdown_table(pd.DataFrame(differences())),
        "## The default core under the covariance solver",
        "Exposure on generated surveys with 100 variables and two PSUs in a stratum. The insider is told half the "
        "memberships. A blank means that the solver found the core too small to try.",
        markdown_table(pd.DataFrame(cores())),
    )


if __name__ == "__main__":
    main()
