"""The risk before and after protection, also against an intruder who predicts hidden values, and its headline."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.columns import find_columns, with_columns
from sdcaudit.errors import counted, listing
from sdcaudit.protection.accounting import changes_text
from sdcaudit.protection.prediction.predictability import Predictability
from sdcaudit.protection.recoding import differs
from sdcaudit.protection.result import ProtectionResult
from sdcaudit.protection.steps import blank_costs
from sdcaudit.protection.suppression.targets import MOST_KEYS
from sdcaudit.protection.table import TableToProtect
from sdcaudit.results import Progress
from sdcaudit.risk.assess import describe_risk
from sdcaudit.risk.fit import RiskFit
from sdcaudit.risk.released import with_predictions
from sdcaudit.risk.result import RiskResult, about

# A smaller gain of the intruder counts in the risk, but gets no note.
_WORTH_SAYING = 0.2


def risk_after(protected: pd.DataFrame, weight_name: str, fit: RiskFit, progress: Progress) -> RiskResult:
    """Return every measure of risk for the protected values."""
    # Merged values may have become text, and then have no extremes.
    named = find_columns(protected.columns, fit.settings.continuous)
    amounts = [name for name in named if pd.to_numeric(protected[name].dropna(), errors="coerce").notna().all()]
    fit = replace(fit, settings=fit.settings.model_copy(update={"continuous": amounts}))
    return describe_risk(protected, weight_name, fit, (), progress)


def with_risk(
    result: ProtectionResult, table: TableToProtect, before: RiskResult, after: RiskResult
) -> ProtectionResult:
    """Add the risk to the account of a table's changes, and say whether the target is met."""
    target, records = table.target, table.respondents.of(after.records)
    n_unsafe = int(((records["fk"] < target.k) | (records["risk"] > (target.max_risk or 1))).sum())
    done = changes_text(result.loss[result.loss["variable"].isin([*after.keys, *table.protected_columns])])
    start = f"After {done}" if done else "With no value changed"
    if n_unsafe:
        headline = f"The target that {target.text} is not met. {start}, it fails for {counted(n_unsafe, 'record')}."
    else:
        change = f"expected correct matches go from {about(before.all_matches)} to {about(after.all_matches)}"
        headline = f"{start}, {target.text}; {change}." if target.text else f"{start}, {change}."
    return replace(
        result,
        headline=headline,
        target=target.text,
        target_met=n_unsafe == 0,
        unsafe_records=n_unsafe,
        untouched_matches=after.expected_matches,
        comparison=_comparison(before, after),
        before=before,
        after=after,
        notes=(*_target_notes(table, after, n_unsafe, result.suppressed_values), *result.notes, *after.notes),
    )


def with_predicted(result: ProtectionResult, data: pd.DataFrame, found: Sequence[Predictability]) -> ProtectionResult:
    """Attach what an intruder predicts, and let the fit of the risk count it. `restated` updates the figures."""
    result = replace(result, readings=tuple(found))
    if result.after is None:
        return result
    won = [each for each in found if each.gain > 0 and each.variable in result.after.keys]
    chances: dict[str, FloatArray] = {}
    for each in (each for each in won if each.how != "coarsened"):
        chance = chances.setdefault(each.variable, np.zeros(len(data)))
        is_blank = result.unfilled[each.variable].isna().to_numpy()
        # Of the values that PRAM changed, the baseline gets none right.
        chance[is_blank == (each.how == "blanked")] = each.right if each.how == "blanked" else each.gain
    fit = with_predictions(result.after.fit, result.coarse, chances)
    if finer := {each.variable: each.right for each in won if each.how == "coarsened"}:
        for name, right in finer.items():
            is_lost = differs(result.coarse[name], result.unfilled[name])
            chances[name] = right * np.where(is_lost, chances.get(name, 0.0), 1.0)
        fit = with_predictions(fit, with_columns(result.coarse, {name: data[name] for name in finer}), chances)
    return replace(result, after=replace(result.after, fit=fit))


def restated(result: ProtectionResult, weight_name: str, progress: Progress) -> ProtectionResult:
    """Bring the headline, the notes and the figures of risk up to what the intruder predicts."""
    worst = sorted((each for each in result.readings if each.gain >= _WORTH_SAYING), key=lambda each: -each.gain)
    result = replace(result, notes=(*(f"{each.text} {each.advice(weight_name)}" for each in worst), *result.notes))
    if result.before and result.after and any(each.gain for each in result.readings):
        after = describe_risk(result.unfilled, weight_name, result.after.fit, (), progress)
        result = replace(result, after=after, comparison=_comparison(result.before, after))
    names = listing(dict.fromkeys(each.variable for each in worst))
    text = f" But the release gives back hidden values of {names}" if worst else ""
    if result.after and result.after.expected_matches > 1.05 * result.untouched_matches:
        matches = about(result.after.all_matches)
        text += f", and with them {matches} matches" if worst else f" With guessed values, they come to {matches}"
    return replace(result, headline=f"{result.headline}{text}." if text else result.headline)


def _target_notes(table: TableToProtect, after: RiskResult, n_unsafe: int, n_blanks: int) -> Iterator[str]:
    """Say why a target is missed, and how many records meet it only through others' blanks."""
    keys, k = after.fit.keys, table.target.k
    if n_unsafe:
        cost = blank_costs(table, keys)
        kept = [name for name, each in zip(keys.names, cost, strict=True) if np.isinf(each)]
        remedy = f"Recode {listing(kept)}, or allow suppression there" if kept else "Recode, or lower the target"
        if np.isfinite(cost).sum() > MOST_KEYS:
            remedy += f"; only the {MOST_KEYS} least important keys are suppressed"
        yield f"No suppression can make {counted(n_unsafe, 'record')} safe. {remedy}."
    n_leaning = int(((after.fit.shown.fk < k) & (table.respondents.of(after.records)["fk"] >= k)).sum())
    if keys.wildcard and n_blanks and n_leaning and not table.rules.strict:
        yield (
            f"For {counted(n_leaning, 'record')} the target holds only because missing values in other records "
            "count as matches, as in sdcMicro. Their own values are as rare in the population as before. "
            "Choose --strict (strict in a plan) to protect each record by its own values."
        )


def _comparison(before: RiskResult, after: RiskResult) -> pd.DataFrame:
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
