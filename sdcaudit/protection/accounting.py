"""What protection has changed, what that costs, and what the codes now mean."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from sdcaudit.columns import full_weight
from sdcaudit.errors import listing
from sdcaudit.files.labels import ColumnLabels, Labels
from sdcaudit.protection import wording
from sdcaudit.protection.labels import new_meanings, relabel
from sdcaudit.protection.latent.filling import Filled
from sdcaudit.protection.loss import distributions
from sdcaudit.protection.loss.effects import effects_table
from sdcaudit.protection.loss.entropy import loss_table
from sdcaudit.protection.loss.tables import MOST_CLASSES, TwoWayTables
from sdcaudit.protection.loss.telling_apart import told_apart
from sdcaudit.protection.quoted_values import taken_out, without_quotes
from sdcaudit.protection.recoding import by_column, differs
from sdcaudit.protection.result import ProtectionResult
from sdcaudit.protection.steps import Steps

STEPS = ("As collected", "Coarsened", "Changed at random", "Suppressed", "Filled")
_FEWEST_TABULATED = 3


def account(
    steps: Steps, states: Sequence[pd.DataFrame], keys: Sequence[str] = (), filled: Filled | None = None
) -> ProtectionResult:
    """Return the result but for its risk. `states` holds the data after each step, from coarsening to filling."""
    data, rules, (coarse, randomised, unfilled, protected) = steps.data, steps.rules, states
    draws = filled.imputations if filled else {}
    own = steps.named([*keys, *rules.columns, *steps.context.blanks])
    masks = {name: differs(data[name], protected[name]) for name in (*own, *(link.column for link in steps.links))}
    changed = {name: where for name, where in masks.items() if where.any()}
    moved = steps.named([name for name in (*rules.rank_swap, *rules.add_noise) if name not in rules.recode])
    loss = loss_table(
        (data, coarse, randomised, unfilled), list(dict.fromkeys([*own, *changed])), steps.missing_codes, moved
    )
    counted = loss.iloc[: len(keys) or len(own)]
    old = {name: steps.context.labels.get(name, ColumnLabels()) for name in masks}
    meanings = {name: new_meanings(coarse, name, rules, old[name]) for name in steps.named(rules.coarsened)}
    meanings = {name: each for name, each in meanings.items() if each}
    followed = [link for link in steps.links if link.column in changed and link.column not in own]
    labels = {
        name: relabel(old[name], meanings.get(name, {}), (data[name], coarse[name], protected[name]))
        for name in (*changed, *meanings)
    }
    labels |= _without_quotes(steps, protected, changed, labels)
    tables = TwoWayTables(data, steps.weight, _tabulated(steps, own), steps.missing_codes)
    shown = {name: tables.shown(name, protected, coarse) for name in tables.variables}
    frames, weights = (data, protected), (steps.weight, full_weight(protected, steps.weight_name))
    shares = [
        row
        for name in own
        if name in changed and name not in steps.context.withheld
        for row in distributions.before_and_after(name, frames, weights, (old[name], labels[name]), steps.missing_codes)
    ]
    by_step = _error_by_step(tables, (data, *states), own, tables.error_of(shown))
    return ProtectionResult(
        headline=wording.headline(steps.target, 0, loss.iloc[: len(own)], None),
        target=None,
        target_met=True,
        unsafe_records=0,
        suppressed_values=sum(int(where.sum()) for where in steps.context.blanks.values()),
        records_with_suppression=0,
        entropy_lost=float(counted["entropy"] @ counted["entropy_lost"] / (counted["entropy"].sum() or 1)),
        untouched_matches=0.0,
        loss=loss,
        table_error=float(by_step["table_error"].iloc[-1]),
        by_step=by_step,
        told_apart=told_apart(tables, shown),
        tabulated=tuple(tables.variables),
        distributions=pd.DataFrame(shares, columns=distributions.COLUMNS),
        comparison=pd.DataFrame(columns=["measure", "before", "after"]),
        value_labels=meanings,
        before=None,
        after=None,
        notes=(*steps.notes, *wording.link_notes(followed, changed, protected), *(filled.notes if filled else ())),
        data=protected,
        effects=_effects(steps, coarse, protected, own, draws),
        links=tuple(steps.links),
        linkage=steps.linkage(protected),
        for_analysts=wording.for_analysts(steps, loss, meanings, followed, protected) + wording.filling_text(filled),
        coarse=coarse,
        rules=rules,
        missing_codes=steps.missing_codes,
        owner=steps.owner,
        unfilled=unfilled,
        changed=changed,
        labels=labels | {column: labels.get(name, old[name]) for name, names in draws.items() for column in names},
        added=tuple(column for names in draws.values() for column in names),
        filled=filled.table if filled else pd.DataFrame(),
    )


def _without_quotes(
    steps: Steps, protected: pd.DataFrame, changed: Collection[str], new: Labels
) -> dict[str, ColumnLabels]:
    """Return the labels that quote a value which was taken out, without it."""
    frames, labels = (steps.data, protected), {**steps.context.labels, **new}
    if not any(each.label or each.values for each in labels.values()):
        return {}
    numeric = [name for name in changed if all(frame[name].dtype.kind in "iuf" for frame in frames)]
    gone = {name: taken_out(*(frame[name].to_numpy(float, na_value=np.nan) for frame in frames)) for name in numeric}
    cleaned = without_quotes({name: each for name, each in labels.items() if name in protected}, gone)
    if shown := [name for name in cleaned if name not in steps.context.withheld]:
        steps.notes.append(f'The labels of {listing(shown)} quoted a protected value, and now have "..." there.')
    return cleaned


def _effects(
    steps: Steps, coarse: pd.DataFrame, protected: pd.DataFrame, own: Sequence[str], draws: Mapping[str, Sequence[str]]
) -> pd.DataFrame:
    rules = steps.rules
    rounded = [name for name, step in rules.round.items() if not isinstance(step, str)]
    perturbed = steps.named([*rules.microaggregate, *rules.rank_swap, *rules.add_noise])
    limited = steps.named([*rounded, *rules.top_code, *rules.bottom_code, *perturbed])
    changed = [name for name in own if name in draws or differs(coarse[name], protected[name]).any()]
    return effects_table(
        steps.data,
        coarse,
        protected.assign(**{name: protected[names[0]] for name, names in draws.items()}),
        steps.weight_name,
        amounts=[name for name in limited if name not in by_column(steps.data, rules.recode)],
        categories=[name for name in changed if name not in perturbed],
        partners=own,
        missing_codes=steps.missing_codes,
    )


def _error_by_step(
    tables: TwoWayTables, states: Sequence[pd.DataFrame], own: Sequence[str], last: float
) -> pd.DataFrame:
    """Return the error of the tables in the original, and after each step that changed anything."""
    done = [
        (step, new)
        for step, old, new in zip(STEPS[1:], states, states[1:], strict=False)
        if new is not old and any(differs(old[name], new[name]).any() for name in own)
    ]
    errors = [last if state is done[-1][1] else tables.error(state, states[1]) for _, state in done]
    return pd.DataFrame({"step": [STEPS[0], *(step for step, _ in done)], "table_error": [0.0, *errors]})


def _tabulated(steps: Steps, own: Sequence[str]) -> list[str]:
    """Return the keys and the changed columns. Too few of them are joined by the first categories of the file."""
    names = list(own)
    for name in steps.data.columns if steps.context.visible is None else steps.context.visible:
        if len(names) >= _FEWEST_TABULATED:
            break
        is_free = name not in (*names, steps.weight_name, *steps.context.withheld)
        if is_free and steps.meanings[name].kind == "code" and 1 < steps.meanings[name].n_values <= MOST_CLASSES:
            names.append(name)
    return names
