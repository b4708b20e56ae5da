"""The balanced swap on two real files: its error on steered and other means, and what each part of it buys."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import KFold, cross_val_predict
from threadpoolctl import threadpool_limits

from benchmarks.common import markdown_table, real_data, real_path, write_report
from sdcaudit.design import Design
from sdcaudit.estimation.scores import score_matrix
from sdcaudit.estimation.statistics import parse_statistics
from sdcaudit.estimation.variance import linearized_variance
from sdcaudit.masking.methods import MaskingResult, MaskingStep, apply_step
from sdcaudit.masking.swapping import balanced_swap, features
from sdcaudit.replication.design_settings import DesignSettings, build_design

SEEDS, MORE_SEEDS = range(5), range(40)
RATES = (0.2, 0.5)
NHANES2_VARIABLES = (
    "houssiz,sex,race,age,height,weight,bpsystol,bpdiast,tcresult,tgresult,hdresult,hgb,hct,tibc,iron,hlthstat,"
    "heartatk,diabetes,corpuscl,trnsfern,albumin,vitaminc,zinc,copper,porphyrn,lead"
)
STAGES = {
    "Random swap": patch.object(balanced_swap, "steer", lambda scores, psus, home, start, *rest: start),
    "Steering the named means": patch.object(balanced_swap, "with_features", lambda held, *rest: held),
    "and their shapes": patch.multiple(features, PROFILE_BALANCE=0, LOOK_BALANCE=0),
    "and PSU profiles": patch.multiple(features, LOOK_BALANCE=0),
    "and how movers look (the product)": nullcontext(),
}


@dataclass(frozen=True)
class Survey:
    """A real file, with its analysis variables in two halves."""

    name: str
    data: pd.DataFrame
    design: Design
    half_a: list[str]
    half_b: list[str]

    def swap(self, variables: list[str], rate: float, seed: int) -> MaskingResult:
        step = MaskingStep(method="balanced-swap", variables=variables, rate=rate, spread=0.2)
        return apply_step(self.design, self.data[variables], step, np.random.default_rng(seed))

    def error(self, results: list[MaskingResult], variables: list[str]) -> np.ndarray:
        """Return each result's root mean square of (SE ratio − 1) over the variables' means."""
        scores = score_matrix(self.data, self.design.weight, parse_statistics(self.data, variables=variables))[1]
        masked = np.array([linearized_variance(result.design, scores) for result in results])
        return np.sqrt(np.mean((np.sqrt(masked / linearized_variance(self.design, scores)) - 1) ** 2, axis=1))

    def auc(self, result: MaskingResult) -> float:
        """Cross-validate a boosted classifier told who moved, on the weight, the variables and the pseudo-PSU."""
        weighted = self.design.weight > 0
        known = self.data[self.half_a + self.half_b].assign(w=self.design.weight, p=pd.Categorical(result.design.psu))
        model = HistGradientBoostingClassifier(max_iter=60, max_bins=64, random_state=0)
        folds = KFold(3, shuffle=True, random_state=0)
        guess = cross_val_predict(model, known[weighted], result.moved[weighted], cv=folds, method="predict_proba")
        return float(roc_auc_score(result.moved[weighted], guess[:, 1]))


def surveys() -> Iterator[Survey]:
    """Yield NHANES 2017-18 with its listed halves, and NHANES II with its measurements dealt into halves."""
    data, halves = real_data("nhanes2017_wide"), pd.read_csv(real_path("nhanes2017_variables.csv"))
    design, _ = build_design(data, DesignSettings(weight="WTMEC2YR", stratum="SDMVSTRA", psu="SDMVPSU"))
    yield Survey("nhanes2017_wide", data, design, *halves.groupby("half")["variable"].agg(list))
    data, names = real_data("nhanes2_brr"), NHANES2_VARIABLES.split(",")
    design, _ = build_design(data, DesignSettings(weight="finalwgt", stratum="strata", psu="psu"))
    yield Survey("nhanes2_brr", data, design, names[::2], names[1::2])


def all_steered(survey: Survey, stage: str) -> dict[str, object]:
    variables = survey.half_a + survey.half_b
    with STAGES[stage]:
        results = [survey.swap(variables, 0.5, seed) for seed in SEEDS]
    weight = survey.design.weight
    heaviest = weight > np.quantile(weight[weight > 0], 0.8)
    return {
        "File": survey.name,
        "Stage": stage,
        "Variables": len(variables),
        "Error": survey.error(results, variables).mean(),
        "Heaviest fifth moved": np.mean([result.moved[heaviest].mean() for result in results]),
        "AUC": np.mean([survey.auc(result) for result in results]),
    }


def half_steered(survey: Survey, stage: str, seeds: range = SEEDS) -> dict[str, object]:
    row: dict[str, object] = {"File": survey.name, "Stage": stage}
    for rate in RATES:
        with STAGES[stage]:
            results = [survey.swap(survey.half_a, rate, seed) for seed in seeds]
        other = survey.error(results, survey.half_b)
        row[f"A, rate {rate}"] = survey.error(results, survey.half_a).mean()
        row[f"B, rate {rate}"] = f"{other.mean():.3f} ± {other.std(ddof=1) / np.sqrt(len(other)):.3f}"
    return row


def main() -> None:
    files, ends = list(surveys()), [*list(STAGES)[:2], list(STAGES)[-1]]
    write_report(
        "balanced_swap",
        "Accuracy of the balanced swap",
        "Error is the root mean square of (masked SE / true SE − 1) over the means of the variables. Records are the "
        f"units, the spread is 0.2, and every figure is the mean over {len(SEEDS)} seeds. The method's constants were "
        "chosen on these two files, with other seeds; [masking_comparison.md](masking_comparison.md) has a third.",
        "## Every variable steered, rate 0.5",
        "AUC is that of a cross-validated boosted classifier that is told who moved, and sees the weight, the "
        "variables and the pseudo-PSU as a category; 0.5 is chance. "
        "Lu's Table 5.9 has an error of about 0.10, on other data.",
        markdown_table(pd.DataFrame(all_steered(survey, stage) for survey in files for stage in ends)),
        "In nhanes2_brr some measurements are missing for whole PSUs, and too few others have such records to send.",
        "## Half A steered, half B unseen",
        "Each stage adds to the one above. ± is the standard error over the seeds.",
        markdown_table(pd.DataFrame(half_steered(survey, stage) for survey in files for stage in STAGES)),
        f"Half B's error depends mostly on who is drawn to move, so here is the product over {len(MORE_SEEDS)} seeds. "
        "The targets on nhanes2017_wide are 0.08 and 0.17.",
        markdown_table(pd.DataFrame(half_steered(survey, ends[-1], MORE_SEEDS) for survey in files)),
        "What is left in half B comes from variables that half A does not predict, above all those with a PSU effect "
        "of their own, such as laboratory values. Movers carry their share of such an effect away. "
        "[The method's page](../docs/methods/masking.md#limits-of-the-swaps) gives the size of this loss.",
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
