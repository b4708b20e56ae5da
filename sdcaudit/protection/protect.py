"""Protect a file: recode, top-code and suppress, then count what was lost and measure the risk again."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns import find_column, find_columns
from sdcaudit.errors import DataError, UsageError, counted, listing
from sdcaudit.protection.information_loss import loss_table
from sdcaudit.protection.recoding import blank, interval_labels, merge_levels, replace_numbers, to_intervals
from sdcaudit.protection.settings import Protection
from sdcaudit.protection.suppression.search import suppress
from sdcaudit.protection.suppression.targets import MOST_KEYS, Target
from sdcaudit.results import NOT_IN_JSON, Progress, no_progress
from sdcaudit.risk.assess import assess_risk, describe_risk, fit_risk
from sdcaudit.risk.inputs import Keys, Weights, number_column, read_keys, read_weights, variable_codes
from sdcaudit.risk.measures.counts import distinct_cells, match_sums
from sdcaudit.risk.result import RiskResult, about
from sdcaudit.risk.settings import RiskSettings


@dataclass(frozen=True, eq=False, repr=False)
class ProtectionResult:
    """The protected `data`, in the input's order, with what it lost and its risk `before` and `after`.

    `loss` has a row per variable. `unsafe_records` still miss the target; `target_met` says that there are none.
    `untouched_matches` is τ2 over the unique records that keep all their values. They count as safe when they match
    another record's blanks, yet an intruder who passes over records with blanks finds them as easily as before.
    `value_labels` says what the values of each variable recoded to intervals now stand for.
    """

    headline: str
    target: str | None
    target_met: bool
    unsafe_records: int
    suppressed_values: int
    records_with_suppression: int
    entropy_lost: float
    untouched_matches: float
    loss: pd.DataFrame
    comparison: pd.DataFrame
    value_labels: dict[str, dict[float, str]]
    before: RiskResult
    after: RiskResult
    notes: tuple[str, ...]
    data: pd.DataFrame = field(metadata=NOT_IN_JSON)

    def to_frame(self) -> pd.DataFrame:
        """Return the information lost, by variable."""
        return self.loss.copy()

    def __str__(self) -> str:
        return "\n".join([self.headline, f"The keys lost {self.entropy_lost:.1%} of their information.", *self.notes])

    __repr__ = __str__


def protect_data(
    data: pd.DataFrame,
    weight_name: str,
    risk_settings: RiskSettings,
    protection: Protection,
    rng: np.random.Generator,
    *,
    progress: Progress = no_progress,
) -> ProtectionResult:
    """Apply the recodes, then suppress key values until the target holds. `data` itself is not changed."""
    weights = read_weights(data, weight_name, risk_settings.population_size)
    _spare_the_weight(data, weight_name, [*risk_settings.keys, *protection.columns])
    recoded = _recode(data, protection, risk_settings)
    keys = read_keys(recoded, risk_settings)
    cost = _costs(keys, protection)
    before = assess_risk(data, weight_name, risk_settings, rng, progress=progress)

    target = Target(protection.target_k, protection.max_risk)
    codes = suppress(
        keys.codes, weights.given, target, cost, wildcard=keys.wildcard, strict=protection.strict, progress=progress
    )
    blanked = codes != keys.codes
    protected = recoded.copy(deep=False)
    for name, where in zip(keys.names, blanked, strict=True):
        protected[name] = blank(recoded[name], where)
    after = _assess_after(protected, weights, risk_settings, protection, bool(blanked.any()), rng, progress)

    n_unsafe = int(((after.records["fk"] < target.k) | (after.records["risk"] > (target.max_risk or 1))).sum())
    changed = find_columns(data.columns, [*keys.names, *protection.columns])
    loss = loss_table(data, recoded, protected, changed, risk_settings)
    key_loss = loss.iloc[: len(keys.names)]
    goal = _target_text(target)
    untouched = after.expected_matches
    if blanked.any():
        fit = (fit_risk(recoded, weights, risk_settings, rng) if protection.columns else before.fit).national
        untouched = float(fit.uniqueness.match_chance[fit.cell][(fit.fk == 1) & ~blanked.any(axis=0)].sum())
    return ProtectionResult(
        headline=_headline(goal, n_unsafe, loss, (before.expected_matches, after.expected_matches, untouched)),
        target=goal,
        target_met=n_unsafe == 0,
        unsafe_records=n_unsafe,
        suppressed_values=int(blanked.sum()),
        records_with_suppression=int(blanked.any(axis=0).sum()),
        entropy_lost=float(key_loss["entropy"] @ key_loss["entropy_lost"] / (key_loss["entropy"].sum() or 1)),
        untouched_matches=untouched,
        loss=loss,
        comparison=_comparison(before, after, untouched),
        value_labels={
            find_column(data.columns, name): interval_labels(rule)
            for name, rule in protection.recode.items()
            if isinstance(rule, tuple)
        },
        before=before,
        after=after,
        notes=(
            *_notes(keys, codes, weights.given, target, cost, n_unsafe),
            *_household_notes(keys, codes, after.fit.household),
            *after.notes,
        ),
        data=protected,
    )


def _assess_after(
    protected: pd.DataFrame,
    weights: Weights,
    settings: RiskSettings,
    protection: Protection,
    any_blanked: bool,
    rng: np.random.Generator,
    progress: Progress,
) -> RiskResult:
    fit = fit_risk(protected, weights, settings, rng, progress)
    if any_blanked:  # Nobody in the population has a suppressed value, so the figure for missing as a category is void.
        fit = replace(fit, national=replace(fit.national, as_category=None))
    merged = find_columns(
        protected.columns, [name for name, rule in protection.recode.items() if isinstance(rule, dict)]
    )
    amounts = [name for name in find_columns(protected.columns, settings.continuous) if name not in merged]
    return describe_risk(protected, weights, settings.model_copy(update={"continuous": amounts}), fit, (), progress)


def _spare_the_weight(data: pd.DataFrame, weight_name: str, names: list[str]) -> None:
    if find_column(data.columns, weight_name) in find_columns(data.columns, names):
        raise UsageError(
            f"The weight {weight_name} is among the variables to protect, but estimates depend on it.",
            "Leave it out of the keys, recodes, top codes and bottom codes.",
        )


def _recode(data: pd.DataFrame, protection: Protection, settings: RiskSettings) -> pd.DataFrame:
    """Apply top codes, bottom codes and then recodes. Missing values, declared codes included, stay as they are."""
    result = data.copy(deep=False)

    def numbers(name: str) -> FloatArray:
        return number_column(result, name, settings.missing_codes)

    for limits, beyond in ((protection.top_code, np.greater), (protection.bottom_code, np.less)):
        for given, limit in limits.items():
            name = find_column(data.columns, given)
            result[name] = replace_numbers(result[name], beyond(numbers(name), limit), np.full(len(data), limit))
    for given, rule in protection.recode.items():
        name = find_column(data.columns, given)
        if isinstance(rule, dict):
            result[name] = merge_levels(result[name], rule)
        else:
            result[name] = to_intervals(result[name], numbers(name), rule)
    for name in find_columns(data.columns, protection.columns if settings.missing_codes else ()):
        old, new = (variable_codes(frame, name, settings.missing_codes)[0] for frame in (data, result))
        if (new[old > 0] == 0).any():
            raise UsageError(
                f"A new value of {name} is one of the missing codes, so real values would pass for missing.",
                "Choose another limit or name, or declare the code only for the columns that use it.",
            )
    return result


def _costs(keys: Keys, protection: Protection) -> FloatArray:
    """Return the cost of blanking one value of each key. It doubles with each step up the order of importance."""

    def position(name: str) -> int:
        try:
            return keys.names.index(find_column(keys.names, name))
        except DataError:
            remedy = f"Only keys are suppressed; choose from {listing(keys.names, most=12)}."
            raise UsageError(f"{name} is named under importance or keep, but is not a key.", remedy) from None

    cost = np.ones(len(keys.names))
    for step, name in enumerate(reversed(protection.importance), start=1):
        cost[position(name)] = 2.0**step
    cost[[position(name) for name in protection.keep]] = np.inf
    return cost


def _comparison(before: RiskResult, after: RiskResult, untouched: float) -> pd.DataFrame:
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


def _target_text(target: Target) -> str | None:
    parts = [f"matches at least {target.k} records"] if target.k > 1 else []
    parts += [f"has an individual risk of at most {target.max_risk:g}"] if target.max_risk else []
    return f"every record {' and '.join(parts)}" if parts else None


def _headline(goal: str | None, n_unsafe: int, loss: pd.DataFrame, matches: tuple[float, float, float]) -> str:
    before, after, untouched = matches
    done = [
        f"{verb} {counted(int(loss[column].sum()), 'value')}"
        for verb, column in (("recoding", "recoded"), ("suppressing", "suppressed"))
        if loss[column].any()
    ]
    start = f"After {' and '.join(done)}" if done else "With no value changed"
    change = f"expected correct matches go from {about(before)} to {about(after)}"
    if untouched > max(1.1 * after, 0.5):
        change += f", or to {about(untouched)} for an intruder who passes over records with blanks"
    if n_unsafe:
        return f"The target that {goal} is not met. {start}, it fails for {counted(n_unsafe, 'record')}."
    return f"{start}, {goal}; {change}." if goal else f"{start}, {change}."


def _notes(
    keys: Keys, codes: IntArray, weight: FloatArray, target: Target, cost: FloatArray, n_unsafe: int
) -> list[str]:
    notes = []
    if n_unsafe:
        kept = [name for name, each in zip(keys.names, cost, strict=True) if np.isinf(each)]
        remedy = f"Recode {listing(kept)}, or allow suppression there" if kept else "Recode, or lower the target"
        if np.isfinite(cost).sum() > MOST_KEYS:
            remedy += f"; only the {MOST_KEYS} least important keys are suppressed"
        notes.append(f"No suppression can make {counted(n_unsafe, 'record')} safe. {remedy}.")
    if keys.wildcard and (codes != keys.codes).any():
        cell, cells = distinct_cells(codes)
        sums = match_sums(cells, keys.codes, np.array([np.ones(len(weight)), weight]))
        n_leaning = int((~target.met(*sums))[cell].sum()) - n_unsafe
        if n_leaning > 0:
            notes.append(
                f"For {counted(n_leaning, 'record')} the target holds only because suppressed values in other records "
                "count as matches, as in sdcMicro. Their own values are as rare in the population as before. "
                "Choose --strict (strict in a plan) to protect each record by its own values."
            )
    return notes


def _household_notes(keys: Keys, codes: IntArray, household: IntArray | None) -> list[str]:
    """Warn of blanks in keys that a household's members share, where another member still shows the value."""
    if household is None:
        return []
    readable = []
    for name, old, new in zip(keys.names, keys.codes, codes, strict=True):
        is_shared = distinct_cells(np.array([household, old]))[1].shape[1] == household.max() + 1
        if is_shared and (np.bincount(household, new)[household[new != old]] > 0).any():
            readable.append(name)
    advice = "Leave the household identifier out of the release, or name these keys under keep and recode them."
    return [f"Suppressed values of {listing(readable)} can be read from housemates. {advice}"] if readable else []
