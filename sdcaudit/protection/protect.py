"""Protect a file: coarsen, perturb, suppress and fill, then count what was lost and measure the risk again."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.columns import find_column
from sdcaudit.errors import UsageError, listing
from sdcaudit.protection import steps
from sdcaudit.protection.accounting import STEPS, account
from sdcaudit.protection.latent.filling import Filled, fill_keys
from sdcaudit.protection.other_forms import finer_key_notes, finer_keys
from sdcaudit.protection.perturbing.intervals import as_matched, key_intervals
from sdcaudit.protection.recoding import differs
from sdcaudit.protection.result import ProtectionResult
from sdcaudit.protection.risk_change import risk_after, with_risk
from sdcaudit.protection.settings import Protection
from sdcaudit.protection.table import DataStates, ProtectionContext, TableToProtect
from sdcaudit.results import Progress, no_progress
from sdcaudit.risk.assess import describe_risk
from sdcaudit.risk.fit import fit_risk
from sdcaudit.risk.keys import Keys, read_keys
from sdcaudit.risk.released import as_released, with_predictions
from sdcaudit.risk.settings import RiskSettings
from sdcaudit.risk.weights import read_weights
from sdcaudit.threads import side_by_side

# Suppression for a risk threshold is repeated so often at most, under weights that the last blanks lowered.
_MOST_ROUNDS = 5


def protect_data(
    data: pd.DataFrame,
    weight_name: str,
    risk: RiskSettings | None,
    rules: Protection,
    rng: np.random.Generator,
    *,
    context: ProtectionContext | None = None,
    progress: Progress = no_progress,
) -> ProtectionResult:
    """Recode and perturb, then suppress until the target holds. `data` itself is not changed."""
    table = TableToProtect(data, find_column(data.columns, weight_name), risk, rules, context or ProtectionContext())
    if table.weight_name in table.protected_columns:
        raise UsageError(
            f"The weight {table.weight_name} is among the variables to protect, but estimates depend on it.",
            "Leave it out of the keys and of every rule. To blur it, use weight_noise.",
        )
    coarse, first_notes = steps.coarsened(table, rng, progress)
    drawn, later_notes = steps.randomised(table, coarse, rng, progress)
    notes = [*table.notes(), *first_notes, *later_notes]
    if risk is not None:
        return _protect_keys(table, risk, coarse, drawn, notes, rng, progress)
    randomised = table.repeated(drawn, is_filled=False)
    final = table.reweighed(coarse, steps.suppressed(table, randomised, table.context.blanks))
    return account(table, DataStates(data, coarse, randomised, final, final), notes, table.context.blanks, rng)


def _protect_keys(
    table: TableToProtect,
    risk: RiskSettings,
    coarse: pd.DataFrame,
    drawn: pd.DataFrame,
    notes: list[str],
    rng: np.random.Generator,
    progress: Progress,
) -> ProtectionResult:
    """Suppress and fill the keys of the data as `drawn` by the perturbations, and measure the risk before and after."""
    data, weight_name, rules = table.data, table.weight_name, table.rules
    coarsened = table.named([*rules.coarsened, *rules.microaggregate])
    finer = finer_keys(coarse, table.keys, table.other_forms, table.missing_codes, coarsened)
    risk = risk.model_copy(update={"keys": (*table.keys, *(form.column for form in finer))})
    fit = fit_risk(data, weight_name, risk, rng, progress, table.respondents)
    before = describe_risk(data, weight_name, fit, progress=progress)

    intervals = key_intervals(table, coarse, drawn, risk.keys)
    matched, randomised = partial(as_matched, intervals), table.repeated(drawn, is_filled=False)
    truth = matched(coarse)  # The risk is modelled on the true values, as coarse as the release has them.
    keys, true_codes = read_keys(matched(randomised), risk), read_keys(truth, risk).codes
    suppressed = final = _suppress(table, risk, coarse, randomised, keys, true_codes, progress)
    if any(differs(data[name], truth[name]).any() for name in risk.keys):
        truth[weight_name] = suppressed[weight_name]
        fit = fit_risk(truth, weight_name, risk, rng, progress, table.respondents)
    fit = as_released(fit, matched(suppressed))
    if filled := _fill(table, risk, suppressed, drawn, rng, progress):
        fit = with_predictions(fit, truth, filled.chances)
        final = table.reweighed(coarse, table.repeated(filled.data, is_filled=True))

    states = DataStates(data, coarse, randomised, suppressed, final)
    blanks = {name: (suppressed[name].isna() & drawn[name].notna()).to_numpy() for name in risk.keys}
    with side_by_side() as pool:
        accounts = pool.submit(account, table, states, [*notes, *finer_key_notes(finer)], blanks, rng, filled)
        after, result = risk_after(suppressed, weight_name, fit, progress), accounts.result()
    *earlier, _ = (states[STEPS.index(step)] for step in result.by_step["step"])
    matches = [
        before.all_matches if state is data else float(as_released(fit, matched(state)).chances[1].sum())
        for state in earlier
    ]
    by_step = result.by_step.assign(matches=[*matches, after.all_matches])
    result = replace(result, by_step=by_step, matched_by_interval=tuple(sorted(intervals)))
    return with_risk(result, table, before, after)


def values_to_suppress(
    data: pd.DataFrame, weight_name: str, risk: RiskSettings, rules: Protection, progress: Progress
) -> tuple[dict[str, BoolArray], bool]:
    """Mark the key values that the target needs blanked, and say whether the data meets it as it is."""
    rules = rules.only(()).model_copy(update={"k": rules.target_k, "household": None, "missing_codes": ()})
    table = TableToProtect(data, weight_name, risk, rules, ProtectionContext(visible=()))
    keys, rows = read_keys(data, risk), table.respondents.rows
    weight = read_weights(data, weight_name, risk.population_size, table.respondents).given
    blanks = steps.choose_blanks(table, keys, keys.codes, weight, progress)
    found = {name: where for name, where in blanks.items() if where.any()}
    return found, not found and table.target.is_met(keys.codes.take(rows, axis=1), weight, wildcard=keys.wildcard)


def _suppress(
    table: TableToProtect,
    risk: RiskSettings,
    coarse: pd.DataFrame,
    randomised: pd.DataFrame,
    keys: Keys,
    true: IntArray,
    progress: Progress,
) -> pd.DataFrame:
    """Suppress, and weight the result. A risk threshold must hold under those weights, which the blanks change."""

    def weight_in(state: pd.DataFrame) -> FloatArray:
        return read_weights(state, table.weight_name, risk.population_size, table.respondents).given

    weight = weight_in(table.data)
    for _ in range(_MOST_ROUNDS):
        blanks = steps.choose_blanks(table, keys, true, weight, progress)
        result = table.reweighed(coarse, steps.suppressed(table, randomised, blanks))
        new_weight = weight_in(result)
        if not table.rules.max_risk or (new_weight >= weight).all():
            break
        weight = np.minimum(weight, 0.99 * new_weight)
    return result


def _fill(
    table: TableToProtect,
    risk: RiskSettings,
    suppressed: pd.DataFrame,
    unsuppressed: pd.DataFrame,
    rng: np.random.Generator,
    progress: Progress,
) -> Filled | None:
    """Fill the blank keys from the released values alone, if the rules ask for it."""
    rules = table.rules
    if rules.impute is None:
        return None
    if unseen := [name for name in table.named(rules.informing) if name in table.context.withheld]:
        raise UsageError(
            f"The draws cannot depend on {listing(unseen)}: it is not released, and they would tell of it.",
            "Leave it out of impute_using and of the impossible combinations.",
        )
    return fill_keys(suppressed, unsuppressed, risk, rules, rng, progress)
