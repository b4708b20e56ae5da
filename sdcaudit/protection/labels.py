"""Value labels after protection: an untouched code keeps its label, and a changed code gets a true one."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from sdcaudit.columns import label_text
from sdcaudit.errors import listing
from sdcaudit.files.labels import NO_LABELS, Code, ColumnLabels
from sdcaudit.protection.quoted_values import taken_out, without_quotes
from sdcaudit.protection.recoding import by_column, differs, numbered
from sdcaudit.protection.settings import Protection
from sdcaudit.protection.table import DataStates, TableToProtect

# A merged code of more values is labelled by its first and its last.
_MOST_JOINED = 6


def released_labels(
    table: TableToProtect, states: DataStates, changed: Collection[str]
) -> tuple[dict[str, dict[Code, str]], dict[str, ColumnLabels], list[str]]:
    """Return what each code with a new meaning stands for, the labels of each column that needs new ones, and notes."""
    old, ends = table.context.labels, (states.original, states.final)
    meanings = {
        name: codes
        for name in table.named(table.rules.coarsened)
        if (codes := new_meanings(states.coarse, name, table.rules, old.get(name, NO_LABELS)))
    }
    labels = {
        name: _relabel(old.get(name, NO_LABELS), meanings.get(name, {}), states, name) for name in (*changed, *meanings)
    }
    released = {name: each for name, each in {**old, **labels}.items() if name in states.final}
    if not any(each.label or each.values for each in released.values()):
        return meanings, labels, []
    numeric = [name for name in changed if all(state[name].dtype.kind in "iuf" for state in ends)]
    gone = {name: taken_out(*(state[name].to_numpy(float, na_value=np.nan) for state in ends)) for name in numeric}
    cleaned = without_quotes(released, gone)
    shown = [name for name in cleaned if name not in table.context.withheld]
    note = f'The labels of {listing(shown)} quoted a protected value, and now have "..." there.'
    return meanings, labels | cleaned, [note] if shown else []


def new_meanings(coarse: pd.DataFrame, name: str, protection: Protection, old: ColumnLabels) -> dict[Code, str]:
    """Say what each code stands for whose meaning a rule has changed. It is all made from the rule."""
    rule, top, bottom = (
        by_column(coarse, rules).get(name) for rules in (protection.recode, protection.top_code, protection.bottom_code)
    )
    if isinstance(rule, tuple):
        return {_code(limit): text for limit, text in _intervals(rule).items()}
    said = {label_text(code): text for code, text in old.values.items()}
    # The codes beyond a limit are not listed, since that would tell which extreme values the file holds.
    limits = {label_text(limit): word for limit, word in ((top, "more"), (bottom, "less")) if limit is not None}
    beyond = {code: f"{said.get(code, code)} or {word}" for code, word in limits.items()}
    if rule is None:
        return {_code(code): text for code, text in beyond.items()}
    is_number, meanings = coarse[name].dtype.kind in "iuf", {}
    for (code, members), given in zip((numbered(rule) if is_number else rule).items(), rule, strict=False):
        parts = [(said | beyond).get(member, member) for member in members]
        joined = " or ".join(parts) if len(parts) <= _MOST_JOINED else f"{parts[0]} to {parts[-1]}"
        if code != given or tuple(members) != (code,):
            meanings[_code(code) if is_number else code] = joined if code == given else given
    return meanings


def _relabel(old: ColumnLabels, meanings: dict[Code, str], states: DataStates, name: str) -> ColumnLabels:
    """Return a column's labels as released.

    A code loses its label if protection took it out of the file, or if it now stands for other values too.
    """
    before, coarse, after = states.original[name], states.coarse[name], states.final[name]
    if before.dtype.kind in "iuf" and after.dtype.kind not in "iuf":  # The numbers have become text.
        return ColumnLabels(old.label)
    kept = {}
    if old.values:
        was, now, joined = map(_spelled, (before, after, coarse[differs(before, coarse)]))
        kept = {code: text for code, text in old.values.items() if label_text(code) not in (was - now) | joined}
    if after.dtype.kind not in "iuf":
        meanings = {label_text(code): text for code, text in meanings.items() if old.values}
    elif any(not isinstance(code, int) for code in meanings) and not old.values:
        meanings = {}  # Stata labels whole numbers only.
    return replace(old, values=kept | meanings)


def _spelled(column: pd.Series) -> set[str]:
    return {label_text(value) for value in column.dropna().unique()}


def _intervals(breaks: Sequence[float]) -> dict[float, str]:
    labels = {low: f"{label_text(low)} to under {label_text(high)}" for low, high in pairwise(breaks)}
    return labels | {breaks[-1]: f"{label_text(breaks[-1])} or more"}


def _code(number: float | str) -> Code:
    return int(float(number)) if float(number).is_integer() else float(number)
