"""Value labels after protection: an untouched code keeps its label, and a changed code gets a true one."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import pandas as pd

from sdcaudit.columns import label_text
from sdcaudit.files.labels import Code, ColumnLabels
from sdcaudit.protection.recoding import by_column, differs, numbered
from sdcaudit.protection.settings import Protection

_MOST_JOINED = 6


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


def relabel(old: ColumnLabels, meanings: dict[Code, str], states: Sequence[pd.Series]) -> ColumnLabels:
    """Return a column's labels, from its `states` as it came, after coarsening and as released.

    A code loses its label if protection took it out of the file, or if it now stands for other values too.
    """
    before, coarse, after = states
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
