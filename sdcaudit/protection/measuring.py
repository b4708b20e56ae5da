"""The risk before and after protection, and with what an intruder reads back."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.columns import find_columns
from sdcaudit.protection.recoding import differs
from sdcaudit.protection.result import ProtectionResult, Reading
from sdcaudit.protection.steps import Steps
from sdcaudit.results import Progress
from sdcaudit.risk.assess import describe_risk
from sdcaudit.risk.fit import RiskFit, fit_risk
from sdcaudit.risk.inputs import read_weights
from sdcaudit.risk.released import as_released, with_read_back
from sdcaudit.risk.result import RiskResult
from sdcaudit.risk.settings import RiskSettings


def released_fit(
    steps: Steps, before: RiskResult, coarse: pd.DataFrame, protected: pd.DataFrame, settings: RiskSettings
) -> RiskFit:
    """Return the model of the true values, as coarse as the release has them, with what the release shows of them."""
    fit = before.fit
    if any(differs(steps.data[name], coarse[name]).any() for name in before.keys):
        weights = read_weights(protected, steps.weight_name, settings.population_size)
        fit = fit_risk(coarse, weights, settings, steps.rng, steps.progress, steps.respondents)
    return as_released(fit, protected, settings)


def risk_after(
    protected: pd.DataFrame, weight_name: str, settings: RiskSettings, fit: RiskFit, progress: Progress
) -> RiskResult:
    """Return every measure of risk for the protected values."""
    weights = read_weights(protected, weight_name, settings.population_size)
    # Merged values may have become text, and then have no extremes.
    named = find_columns(protected.columns, settings.continuous)
    amounts = [name for name in named if pd.to_numeric(protected[name].dropna(), errors="coerce").notna().all()]
    return describe_risk(protected, weights, settings.model_copy(update={"continuous": amounts}), fit, (), progress)


def with_readings(
    result: ProtectionResult, data: pd.DataFrame, settings: RiskSettings | None, readings: Sequence[Reading]
) -> ProtectionResult:
    """Attach the readings, and let the model of the risk count them. The figures of `after` stay as they are."""
    result = replace(result, readings=tuple(readings))
    if result.after is None or settings is None:
        return result
    fit, settings = result.after.fit, settings.model_copy(update={"keys": result.after.keys})
    won = [each for each in readings if each.gain > 0 and each.variable in result.after.keys]
    chances: dict[str, FloatArray] = {}
    for each in (each for each in won if each.how != "coarsened"):
        chance = chances.setdefault(each.variable, np.zeros(len(data)))
        is_blank = result.unfilled[each.variable].isna().to_numpy()
        # Of the values that PRAM changed, the baseline gets none right.
        chance[is_blank == (each.how == "blanked")] = each.right if each.how == "blanked" else each.gain
    fit = with_read_back(fit, result.coarse, settings, chances)
    if finer := {each.variable: each.right for each in won if each.how == "coarsened"}:
        original = result.coarse.copy(deep=False)
        for name, right in finer.items():
            is_lost = differs(result.coarse[name], result.unfilled[name])
            chances[name] = right * np.where(is_lost, chances.get(name, 0.0), 1.0)
            original[name] = data[name]
        fit = with_read_back(fit, original, settings, chances)
    return replace(result, after=replace(result.after, fit=fit))


def comparison_table(before: RiskResult, after: RiskResult) -> pd.DataFrame:
    """Set the main measures of risk side by side."""

    def figures(result: RiskResult) -> dict[str, float]:
        return {
            **{f"Records matching fewer than {row.k}": row.records for row in result.anonymity.itertuples()},
            "Population uniques": result.population_uniques,
            "Expected correct matches": result.expected_matches,
            "Highest individual risk": result.highest_risk,
            "Sum of individual risks": result.expected_reidentifications,
            "Sum of log-linear risks": result.all_matches,
        }

    return pd.DataFrame({"before": figures(before), "after": figures(after)}).rename_axis("measure").reset_index()
