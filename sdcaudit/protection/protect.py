"""Protect a file: coarsen, perturb and suppress, then count what was lost and measure the risk again."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray
from sdcaudit.columns import find_column
from sdcaudit.errors import UsageError
from sdcaudit.files.labels import ColumnLabels
from sdcaudit.protection import wording
from sdcaudit.protection.effects import effects_table
from sdcaudit.protection.following import finer_keys
from sdcaudit.protection.information_loss import loss_table
from sdcaudit.protection.labels import new_meanings, relabel
from sdcaudit.protection.measuring import comparison_table, risks_of
from sdcaudit.protection.recoding import by_column, differs
from sdcaudit.protection.result import ProtectionResult
from sdcaudit.protection.settings import Protection
from sdcaudit.protection.steps import Context, Steps
from sdcaudit.results import Progress, no_progress
from sdcaudit.risk.inputs import Keys, read_keys, read_weights
from sdcaudit.risk.settings import RiskSettings

__all__ = ["Context", "ProtectionResult", "protect_data"]

_MOST_ROUNDS = 5


def protect_data(
    data: pd.DataFrame,
    weight_name: str,
    risk_settings: RiskSettings | None,
    protection: Protection,
    rng: np.random.Generator,
    *,
    context: Context | None = None,
    progress: Progress = no_progress,
) -> ProtectionResult:
    """Recode, microaggregate and randomise, then suppress until the target holds. `data` itself is not changed."""
    weight_name = find_column(data.columns, weight_name)
    steps = Steps(data, weight_name, risk_settings, protection, context or Context(), rng, progress)
    if weight_name in steps.named([*(risk_settings.keys if risk_settings else ()), *protection.columns]):
        raise UsageError(
            f"The weight {weight_name} is among the variables to protect, but estimates depend on it.",
            "Leave it out of the keys and of every rule. To blur it, use weight_noise.",
        )
    coarse = steps.coarsened()
    randomised = steps.randomised(coarse)
    if risk_settings is None:
        return _account(steps, coarse, randomised, _reweighed(steps, coarse, randomised), ())

    named = steps.named(risk_settings.keys)
    finer = finer_keys(coarse, named, steps.links, steps.missing_codes)
    settings = risk_settings.model_copy(update={"keys": (*named, *(link.column for link in finer))})
    steps.notes += wording.finer_key_notes(finer)
    keys = read_keys(randomised, settings)
    protected, blanked = _suppressed(steps, coarse, randomised, keys, settings)
    before, after, untouched = risks_of(steps, coarse, protected, settings)

    target = steps.target
    n_unsafe = int(((after.records["fk"] < target.k) | (after.records["risk"] > (target.max_risk or 1))).sum())
    result = _account(steps, coarse, randomised, protected, keys.names)
    own = steps.named([*keys.names, *protection.columns])
    matches = before.expected_matches, after.expected_matches, untouched
    return replace(
        result,
        headline=wording.headline(target, n_unsafe, result.loss[result.loss["variable"].isin(own)], matches),
        target=wording.target_text(target),
        target_met=n_unsafe == 0,
        unsafe_records=n_unsafe,
        suppressed_values=int(blanked.sum()),
        records_with_suppression=int(blanked.any(axis=0).sum()),
        untouched_matches=untouched,
        comparison=comparison_table(before, after, untouched),
        before=before,
        after=after,
        notes=(*wording.target_notes(steps, keys, blanked, after, n_unsafe), *result.notes, *after.notes),
    )


def _suppressed(
    steps: Steps, coarse: pd.DataFrame, randomised: pd.DataFrame, keys: Keys, settings: RiskSettings
) -> tuple[pd.DataFrame, BoolArray]:
    """Suppress, and weight the result. A risk threshold must hold under those weights, which the blanks change."""
    weight = read_weights(steps.data, steps.weight_name, settings.population_size).given
    for _ in range(_MOST_ROUNDS):
        blanked = steps.blanks(keys, weight)
        protected = _reweighed(steps, coarse, steps.suppressed(randomised, keys, blanked))
        final = read_weights(protected, steps.weight_name, settings.population_size).given
        if not steps.target.max_risk or (final >= weight).all():
            break
        weight = np.minimum(weight, 0.99 * final)
    return protected, blanked


def _reweighed(steps: Steps, coarse: pd.DataFrame, protected: pd.DataFrame) -> pd.DataFrame:
    result = protected.copy(deep=False)
    if steps.context.reweigh:
        result[steps.weight_name] = steps.context.reweigh(coarse, protected, steps.links)
    return result


def _account(
    steps: Steps, coarse: pd.DataFrame, randomised: pd.DataFrame, protected: pd.DataFrame, keys: Sequence[str]
) -> ProtectionResult:
    """Say what has changed, what that costs, and what the codes now mean."""
    data, rules = steps.data, steps.rules
    own = steps.named([*keys, *rules.columns])
    masks = {name: differs(data[name], protected[name]) for name in (*own, *(link.column for link in steps.links))}
    changed = {name: where for name, where in masks.items() if where.any()}
    loss = loss_table((data, coarse, randomised, protected), list(dict.fromkeys([*own, *changed])), steps.missing_codes)
    counted = loss.iloc[: len(keys) or len(own)]
    old = {name: steps.context.labels.get(name, ColumnLabels()) for name in masks}
    meanings = {name: new_meanings(data, coarse, name, rules, old[name]) for name in steps.named(rules.coarsened)}
    meanings = {name: each for name, each in meanings.items() if each}
    steps_of_numbers = [name for name, step in rules.round.items() if not isinstance(step, str)]
    limited = steps.named([*steps_of_numbers, *rules.top_code, *rules.bottom_code, *rules.microaggregate])
    amounts = [name for name in limited if name not in by_column(data, rules.recode)]
    effects = effects_table(
        data,
        coarse,
        protected,
        steps.weight_name,
        amounts=amounts,
        categories=[name for name in own if name in changed and differs(coarse[name], protected[name]).any()],
        partners=own,
        missing_codes=steps.missing_codes,
    )
    followed = [link for link in steps.links if link.column in changed and link.column not in own]
    return ProtectionResult(
        headline=wording.headline(steps.target, 0, loss.iloc[: len(own)], None),
        target=None,
        target_met=True,
        unsafe_records=0,
        suppressed_values=0,
        records_with_suppression=0,
        entropy_lost=float(counted["entropy"] @ counted["entropy_lost"] / (counted["entropy"].sum() or 1)),
        untouched_matches=0.0,
        loss=loss,
        comparison=pd.DataFrame(columns=["measure", "before", "after"]),
        value_labels=meanings,
        before=None,
        after=None,
        notes=(*steps.notes, *wording.link_notes(followed, changed, protected)),
        data=protected,
        effects=effects,
        links=tuple(steps.links),
        linkage=steps.linkage,
        for_analysts=wording.for_analysts(steps, loss, meanings, followed, protected),
        coarse=coarse,
        changed=changed,
        labels={
            name: relabel(old[name], meanings.get(name, {}), data[name], protected[name])
            for name in (*changed, *meanings)
        },
    )
