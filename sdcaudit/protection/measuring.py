"""The risk before and after protection."""

from dataclasses import replace

import pandas as pd

from sdcaudit.protection.steps import Steps
from sdcaudit.risk.assess import assess_risk, describe_risk, fit_risk
from sdcaudit.risk.inputs import read_keys, read_weights
from sdcaudit.risk.result import RiskResult
from sdcaudit.risk.settings import RiskSettings


def risks_of(
    steps: Steps, coarse: pd.DataFrame, protected: pd.DataFrame, settings: RiskSettings
) -> tuple[RiskResult, RiskResult, float]:
    """Return the risk of the true and of the protected values, and τ2 over the records that keep all their values."""
    rng, progress = steps.rng, steps.progress
    before = assess_risk(steps.data, steps.weight_name, settings, rng, progress=progress)
    weights = read_weights(protected, steps.weight_name, settings.population_size)
    fit = fit_risk(protected, weights, settings, rng, progress)
    blanked = (fit.keys.codes == 0) & (read_keys(coarse, settings).codes > 0)
    if blanked.any():  # Nobody in the population has a suppressed value, so missing as a category is void.
        fit = replace(fit, national=replace(fit.national, as_category=None))
    merged = steps.named([name for name, rule in steps.rules.recode.items() if isinstance(rule, dict)])
    amounts = [name for name in steps.named(settings.continuous) if name not in merged]
    after = describe_risk(protected, weights, settings.model_copy(update={"continuous": amounts}), fit, (), progress)
    if not blanked.any():
        return before, after, after.expected_matches
    true = (fit_risk(coarse, weights, settings, rng) if steps.rules.columns else before.fit).national
    return before, after, float(true.uniqueness.match_chance[true.cell][(true.fk == 1) & ~blanked.any(axis=0)].sum())


def comparison_table(before: RiskResult, after: RiskResult, untouched: float) -> pd.DataFrame:
    """Set the main measures of risk side by side."""

    def figures(result: RiskResult, ignoring_blanks: float) -> dict[str, float]:
        return {
            **{f"Records matching fewer than {row.k}": row.records for row in result.anonymity.itertuples()},
            "Population uniques": result.population_uniques,
            "Expected correct matches": result.expected_matches,
            "Expected correct matches if records with blanks are passed over": ignoring_blanks,
            "Highest individual risk": result.highest_risk,
            "Sum of individual risks": result.expected_reidentifications,
            "Sum of log-linear risks": float(result.records["loglinear_risk"].sum()),
        }

    columns = {"before": figures(before, before.expected_matches), "after": figures(after, untouched)}
    return pd.DataFrame(columns).rename_axis("measure").reset_index()
