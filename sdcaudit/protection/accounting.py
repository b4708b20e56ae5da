"""What protection has changed, what that costs, and what the codes now mean."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray
from sdcaudit.errors import counted
from sdcaudit.files.labels import NO_LABELS
from sdcaudit.protection.analysts import for_analysts
from sdcaudit.protection.labels import released_labels
from sdcaudit.protection.latent.filling import Filled
from sdcaudit.protection.loss.discrimination import discrimination
from sdcaudit.protection.loss.distributions import distributions_table
from sdcaudit.protection.loss.effects import effects_table
from sdcaudit.protection.loss.entropy import loss_table
from sdcaudit.protection.loss.tables import MOST_CLASSES, TwoWayTables
from sdcaudit.protection.other_forms import OtherForm
from sdcaudit.protection.perturbing.linkage import linkage_before_and_after
from sdcaudit.protection.recoding import differs
from sdcaudit.protection.result import ProtectionResult
from sdcaudit.protection.table import DataStates, TableToProtect

STEPS = ("As collected", "Coarsened", "Changed at random", "Suppressed", "Filled")
"""What the report calls each of the `DataStates`."""
_VERBS = {"recoded": "recoding", "randomised": "randomising", "suppressed": "suppressing"}
_FEWEST_TABULATED = 3


def account(
    table: TableToProtect,
    states: DataStates,
    notes: Sequence[str],
    blanks: Mapping[str, BoolArray],
    rng: np.random.Generator,
    filled: Filled | None = None,
) -> ProtectionResult:
    """Return the result but for its risk. `blanks` marks the suppressed values of each column that counts as a key."""
    keys = list(blanks) if table.risk else []
    own, draws = table.named([*keys, *table.protected_columns]), filled.imputations if filled else {}
    compared = (*own, *(form.column for form in table.other_forms))
    changed = {name: where for name in compared if (where := differs(table.data[name], states.final[name])).any()}
    followed = [form for form in table.other_forms if form.column in changed and form.column not in own]
    meanings, labels, label_notes = released_labels(table, states, changed)
    every_label = {**table.context.labels, **labels}

    loss = loss_table(table, states, table.named([*own, *changed]))
    of_keys, done = loss.iloc[: len(keys) or len(own)], changes_text(loss.iloc[: len(own)])
    tables = TwoWayTables(table.data, table.weight, _tabulated(table, own), table.missing_codes)
    by_step = _error_by_step(tables, states, own)
    described = [name for name in own if name in changed and name not in table.context.withheld]
    return ProtectionResult(
        headline=f"The release is protected by {done}." if done else "No value was changed.",
        suppressed_values=int(np.sum([*blanks.values()])),
        records_with_suppression=int(np.any([*blanks.values()], axis=0).sum()),
        entropy_lost=float(of_keys["entropy"] @ of_keys["entropy_lost"] / (of_keys["entropy"].sum() or 1)),
        loss=loss,
        value_labels=meanings,
        notes=(*notes, *label_notes, *_form_notes(followed, changed, states.final), *(filled.notes if filled else ())),
        data=states.final,
        effects=effects_table(table, states, own, draws),
        filled=filled.table if filled else pd.DataFrame(),
        links=tuple(table.other_forms),
        linkage=linkage_before_and_after(table, states.final, rng),
        table_error=float(by_step["table_error"].iloc[-1]),
        by_step=by_step,
        told_apart=discrimination(tables, states.final, states.coarse),
        tabulated=tuple(tables.variables),
        distributions=distributions_table(table, states.final, described, labels),
        for_analysts=for_analysts(table, states.final, loss, meanings, followed, filled),
        coarse=states.coarse,
        unfilled=states.suppressed,
        changed=changed,
        labels=labels | {column: every_label.get(key, NO_LABELS) for key in draws for column in draws[key]},
        added=tuple(column for columns in draws.values() for column in columns),
        rules=table.rules,
        missing_codes=table.missing_codes,
        owner=table.owner,
    )


def changes_text(loss: pd.DataFrame) -> str:
    """Count the changes in a table of loss, as in "recoding 40 values and suppressing 3 values"."""
    totals = {verb: int(loss[column].sum()) for column, verb in _VERBS.items()}
    parts = [f"{verb} {counted(total, 'value')}" for verb, total in totals.items() if total]
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _form_notes(followed: Sequence[OtherForm], changed: Mapping[str, BoolArray], final: pd.DataFrame) -> Iterator[str]:
    """Name each column that was changed because of another, with the first of those that it followed."""
    for form in reversed({form.column: form for form in reversed(followed) if form.key in changed}.values()):
        if final[form.column].isna().all():
            done = "nothing of it can be released"
        else:
            done = f"it was blanked or changed with it, in {counted(int(changed[form.column].sum()), 'record')}"
        yield f"{form.column} is {form.relation}, so {done}. To spare it, name it under publish."


def _error_by_step(tables: TwoWayTables, states: DataStates, own: Sequence[str]) -> pd.DataFrame:
    """Return the error of the tables in the original, and after each step that changed anything."""
    rows = [
        (step, tables.error(new, states.coarse))
        for step, old, new in zip(STEPS[1:], states, states[1:], strict=False)
        if any(differs(old[name], new[name]).any() for name in own)
    ]
    return pd.DataFrame([(STEPS[0], 0.0), *rows], columns=["step", "table_error"])


def _tabulated(table: TableToProtect, own: Sequence[str]) -> list[str]:
    """Return the keys and the changed columns. Too few of them are joined by the first categories of the file."""
    names = list(own)
    for name in table.visible:
        if len(names) >= _FEWEST_TABULATED:
            break
        is_free = name not in (*names, table.weight_name, *table.context.withheld)
        if is_free and table.meanings[name].kind == "code" and 1 < table.meanings[name].n_values <= MOST_CLASSES:
            names.append(name)
    return names
