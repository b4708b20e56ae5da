"""Protect a file: coarsen, perturb and suppress, then count what was lost and measure the risk again."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.columns import find_column
from sdcaudit.errors import UsageError
from sdcaudit.protection import wording
from sdcaudit.protection.accounting import STEPS, account
from sdcaudit.protection.following import finer_keys
from sdcaudit.protection.measuring import comparison_table, released_fit, risk_after
from sdcaudit.protection.result import ProtectionResult
from sdcaudit.protection.settings import Protection
from sdcaudit.protection.steps import Steps
from sdcaudit.protection.table import ProtectionContext
from sdcaudit.results import Progress, no_progress
from sdcaudit.risk.assess import describe_risk
from sdcaudit.risk.fit import fit_risk, respondents_weights
from sdcaudit.risk.inputs import Keys, read_keys, read_weights
from sdcaudit.risk.released import as_released, with_read_back
from sdcaudit.risk.settings import RiskSettings
from sdcaudit.threads import side_by_side

__all__ = ["ProtectionContext", "ProtectionResult", "protect_data", "restated", "values_to_suppress"]

_MOST_ROUNDS = 5
_WORTH_SAYING = 0.2


def protect_data(
    data: pd.DataFrame,
    weight_name: str,
    risk_settings: RiskSettings | None,
    protection: Protection,
    rng: np.random.Generator,
    *,
    context: ProtectionContext | None = None,
    progress: Progress = no_progress,
) -> ProtectionResult:
    """Recode and perturb, then suppress until the target holds. `data` itself is not changed."""
    weight_name = find_column(data.columns, weight_name)
    steps = Steps(data, weight_name, risk_settings, protection, context or ProtectionContext(), rng, progress)
    if weight_name in steps.named([*(risk_settings.keys if risk_settings else ()), *protection.columns]):
        raise UsageError(
            f"The weight {weight_name} is among the variables to protect, but estimates depend on it.",
            "Leave it out of the keys and of every rule. To blur it, use weight_noise.",
        )
    coarse = steps.coarsened()
    drawn = steps.randomised(coarse)
    repeat = steps.context.repeat or (lambda frame, is_filled: frame)
    randomised = repeat(drawn, False)
    if risk_settings is None:
        protected = _reweighed(steps, coarse, steps.suppressed(randomised, steps.context.blanks))
        return account(steps, (coarse, randomised, protected, protected))

    coarsened = steps.named([*protection.coarsened, *protection.microaggregate])
    finer = finer_keys(coarse, steps.keys, steps.links, steps.missing_codes, coarsened)
    settings = risk_settings.model_copy(update={"keys": (*steps.keys, *(link.column for link in finer))})
    steps.notes += wording.finer_key_notes(finer)
    weights = read_weights(data, weight_name, settings.population_size)
    fit = fit_risk(data, weights, settings, rng, progress, steps.respondents)
    before = describe_risk(data, weights, settings, fit, progress=progress)
    intervals = steps.intervals(coarse, drawn, settings.keys)
    as_matched = partial(steps.as_matched, intervals=intervals)
    keys = read_keys(as_matched(randomised), settings)
    # Where no rule has changed a key, its matches are counted already.
    fk = before.records["fk"].to_numpy() if np.array_equal(keys.codes, fit.keys.codes) else None
    true = keys.codes if randomised is coarse else read_keys(as_matched(coarse), settings).codes
    protected = _suppressed(steps, (coarse, randomised), keys, true, fk, settings)
    blanked = np.array([(protected[name].isna() & drawn[name].notna()).to_numpy() for name in keys.names])
    fit = released_fit(steps, before, as_matched(coarse), as_matched(protected), settings)
    final = protected
    if filled := steps.filled(protected, drawn, settings):
        fit = with_read_back(fit, as_matched(coarse), settings, filled.chances)
        final = _reweighed(steps, coarse, repeat(filled.data, True))
    with side_by_side() as pool:
        accounts = pool.submit(account, steps, (coarse, randomised, protected, final), keys.names, filled)
        after, result = risk_after(protected, weight_name, settings, fit, progress), accounts.result()

    # Before the last step the fit is that of the released keys, with what each state shows of them.
    states = dict(zip(STEPS[1:], (coarse, randomised, protected), strict=False))
    between = [as_released(fit, as_matched(states[step]), settings) for step in result.by_step["step"][1:-1]]
    matches = [before.all_matches, *(float(each.chances[1].sum()) for each in between), after.all_matches]
    target = steps.target
    records = steps.respondents.of(after.records)
    n_unsafe = int(((records["fk"] < target.k) | (records["risk"] > (target.max_risk or 1))).sum())
    own = result.loss[result.loss["variable"].isin(steps.named([*keys.names, *protection.columns]))]
    return replace(
        result,
        headline=wording.headline(target, n_unsafe, own, (before.all_matches, after.all_matches)),
        target=wording.target_text(target),
        target_met=n_unsafe == 0,
        unsafe_records=n_unsafe,
        suppressed_values=int(blanked.sum()),
        records_with_suppression=int(blanked.any(axis=0).sum()),
        untouched_matches=after.expected_matches,
        comparison=comparison_table(before, after),
        by_step=result.by_step.assign(matches=matches[-len(result.by_step) :]),
        matched_by_interval=tuple(sorted(intervals)),
        before=before,
        after=after,
        notes=(*wording.target_notes(steps, keys, blanked, after, n_unsafe), *result.notes, *after.notes),
    )


def values_to_suppress(
    data: pd.DataFrame, weight_name: str, settings: RiskSettings, rules: Protection, progress: Progress
) -> tuple[dict[str, BoolArray], bool]:
    """Mark the key values that the target needs blanked, and say whether the data meets it as it is."""
    rules = rules.only(()).model_copy(update={"k": rules.target_k, "household": None, "missing_codes": ()})
    steps = Steps(data, weight_name, settings, rules, ProtectionContext(visible=()), np.random.default_rng(0), progress)
    keys, rows = read_keys(data, settings), steps.respondents.rows
    weight = respondents_weights(read_weights(data, weight_name, settings.population_size), steps.respondents).given
    blanked = steps.blanks(keys, keys.codes, weight, None)
    found = {name: where for name, where in zip(keys.names, blanked, strict=True) if where.any()}
    return found, not found and steps.target.is_met(keys.codes.take(rows, axis=1), weight, wildcard=keys.wildcard)


def restated(
    result: ProtectionResult, weight_name: str, settings: RiskSettings | None, progress: Progress
) -> ProtectionResult:
    """Bring the headline and the figures up to what the result's readings won."""
    read = sorted((each for each in result.readings if each.gain >= _WORTH_SAYING), key=lambda each: -each.gain)
    notes = [f"{wording.reading_text(each)} {wording.reading_advice(each, weight_name)}" for each in read]
    result = replace(result, notes=(*notes, *result.notes))
    if result.before and result.after and settings and any(each.gain for each in result.readings):
        settings = settings.model_copy(update={"keys": result.after.keys})
        after = risk_after(result.unfilled, weight_name, settings, result.after.fit, progress)
        result = replace(result, after=after, comparison=comparison_table(result.before, after))
    return replace(result, headline=result.headline + wording.undone_text(read, result))


def _suppressed(
    steps: Steps,
    states: tuple[pd.DataFrame, pd.DataFrame],
    keys: Keys,
    true: IntArray,
    fk: IntArray | None,
    settings: RiskSettings,
) -> pd.DataFrame:
    """Suppress, and weight the result. A risk threshold must hold under those weights, which the blanks change."""

    def weight_in(frame: pd.DataFrame) -> FloatArray:
        weights = read_weights(frame, steps.weight_name, settings.population_size)
        return respondents_weights(weights, steps.respondents).given

    (coarse, randomised), weight = states, weight_in(steps.data)
    for _ in range(_MOST_ROUNDS):
        blanked = steps.blanks(keys, true, weight, fk)
        protected = _reweighed(steps, coarse, steps.suppressed(randomised, dict(zip(keys.names, blanked, strict=True))))
        final = weight_in(protected)
        if not steps.target.max_risk or (final >= weight).all():
            break
        weight = np.minimum(weight, 0.99 * final)
    return protected


def _reweighed(steps: Steps, coarse: pd.DataFrame, protected: pd.DataFrame) -> pd.DataFrame:
    result = protected.copy(deep=False)
    if steps.context.reweigh:
        result[steps.weight_name] = steps.context.reweigh(coarse, protected, steps.links)
    return result
