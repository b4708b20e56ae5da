"""What a privacy budget costs in standard errors and coverage, and what the covariance solver gets under one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.common import markdown_table, real_path, write_report
from benchmarks.maskings import SEED, Survey, surveys
from sdcaudit.audit.stages.coverage import measure_coverage
from sdcaudit.masking.job import Job, run_job
from sdcaudit.masking.step import MaskingStep
from tests.attack.blind_files import draw_survey, solve
from tests.masking.surveys import drawn_scores, mean_score, se_ratios

DRAWS, RUNS, OTHERS = 8, 40, 120
EPSILONS = (1, 4, 10, None)


def files() -> list[Survey]:
    nhanes, *others = surveys()
    names = pd.read_csv(real_path("nhanes2017_variables.csv"))["variable"][:100]
    nhanes = replace(nhanes, data=nhanes.data[[*nhanes.design, *names]])
    return [replace(survey, domain="") for survey in (*others, nhanes)]


def costs(survey: Survey) -> Iterator[dict[str, object]]:
    data, numbers, design = survey.variables()
    means = np.column_stack([mean_score(column.to_numpy(), True, design.weight) for _, column in numbers.items()])
    others = np.column_stack([scores for _, scores in drawn_scores(numbers, design.weight, OTHERS)])
    for epsilon in EPSILONS:
        step, errors = MaskingStep(method="blind", epsilon=epsilon), []
        for seed in range(DRAWS if epsilon else 1):
            result = run_job(Job(design, data, step, np.random.default_rng(seed)))
            ratios = (se_ratios(result.replicates, design, scores) for scores in (means, others))
            errors.append([*(np.mean((each - 1) ** 2) for each in ratios), result.details.get("privacy_error", 0) ** 2])
        of_means, of_others, stated = 100 * np.sqrt(np.mean(errors, axis=0))
        yield {
            "File": f"{survey.name} ({data.shape[1]})",
            "ε": f"{epsilon or 'none'}",
            "Means": of_means,
            "Worst draw": 100 * np.sqrt(np.max(errors, axis=0)[0]),
            "Stated": stated,
            "Other statistics": of_others,
            "df": result.replicates.df,
        }


def coverage(survey: Survey, epsilon: float) -> pd.DataFrame:
    look = survey.examine({"method": "blind", "epsilon": epsilon}, precision={"coverage": RUNS})
    table = measure_coverage(look.run, look.study, look.release, SEED).table
    shares = {"Release": "release", "True design": "true_design", "Margin": "margin"}
    names = {"File": survey.name, "ε": str(epsilon), "Statistics": table["kind"], "Count": table["figures"]}
    return pd.DataFrame(names | {title: 100 * table[column] for title, column in shares.items()})


def solved() -> Iterator[dict[str, object]]:
    survey = draw_survey([2] * 10, 50, 200, np.random.default_rng(SEED))
    for epsilon, features in ((None, 200), (4, 20), (4, 200), (10, 200)):
        step, rng = MaskingStep(method="blind", epsilon=epsilon, features=features), np.random.default_rng(SEED)
        outsider, insider = solve(survey, run_job(Job(survey.design, survey.data, step, rng)).replicates, rng)
        exposures = {"Outsider": outsider, "Insider": insider}
        yield {"ε": f"{epsilon or 'none'}", "features": features} | {
            title: found.exposure if found else None for title, found in exposures.items()
        }


def main() -> None:
    nhis, _, nhanes = real = files()
    nhanes = replace(nhanes, data=nhanes.data.iloc[:, np.r_[:3, 3:103:3]])
    write_report(
        "privacy",
        "The cost of a privacy budget",
        "[The method and its proof](../docs/methods/privacy.md).",
        "## Standard errors",
        f"Root mean square of (released SE / true design's SE − 1), in percent, over {DRAWS} draws, or one without a "
        "budget. **Means** are those of all variables, counted in brackets, with codes taken as numbers. **Stated** is "
        f"what the release tells analysts to expect for them. **Other statistics** are {OTHERS} random subgroup means, "
        "cells, differences and regression slopes. **df** is as published in the last draw.",
        markdown_table(pd.DataFrame(row for survey in real for row in costs(survey)), digits=1),
        "## Coverage",
        f"The percentage of 95% intervals that held the file's value in {RUNS} samples, as `--coverage` draws them. Of "
        "nhanes2017_wide, every third variable is kept. Margin is twice the simulation's standard error of the gap.",
        markdown_table(pd.concat([coverage(nhis, 1), coverage(nhis, 4), coverage(nhanes, 4)]), digits=1),
        "## The covariance solver",
        "Its exposure on a generated survey of 1,000 records in 20 PSUs, with 200 variables. The insider also "
        "learns from the columns themselves, which no budget covers.",
        markdown_table(pd.DataFrame(solved())),
    )


if __name__ == "__main__":
    main()
