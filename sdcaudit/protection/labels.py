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


def new_meanings(
    data: pd.DataFrame, coarse: pd.DataFrame, name: str, protection: Protection, old: ColumnLabels
) -> dict[Code, str]:
    """Say what each code of a column stands for whose meaning the rules have changed."""
    rule, top, bottom = (
        by_column(data, rules).get(name) for rules in (protection.recode, protection.top_code, protection.bottom_code)
    )
    if isinstance(rule, tuple):
        return {_code(limit): text for limit, text in _intervals(rule).items()}
    said = {label_text(code): text for code, text in old.values.items()}
    meanings: dict[Code, str] = {}
    if name in by_column(data, protection.round) and not said:
        pairs = pd.DataFrame({"old": [], "new": []})
    else:
        moved = coarse[name].isin(coarse[name][differs(data[name], coarse[name])].unique())
        pairs = pd.DataFrame({"old": data[name][moved], "new": coarse[name][moved]}).drop_duplicates()
    for code, members in pairs.groupby("new", observed=True)["old"]:
        texts = [label_text(member) for member in sorted(members)]
        if texts != [label_text(code)] and (said or isinstance(rule, dict)):
            parts = [said.get(text, text) for text in texts]
            meanings[_code(code)] = " or ".join(parts) if len(parts) <= _MOST_JOINED else f"{parts[0]} to {parts[-1]}"
    # The codes beyond a limit are not listed, since that would tell which extreme values the file holds.
    for limit, word in ((top, "more"), (bottom, "less")):
        if limit is not None and rule is None:
            meanings[_code(limit)] = f"{said.get(label_text(limit), label_text(limit))} or {word}"
    if isinstance(rule, dict) and coarse[name].dtype.kind in "iuf":
        meanings |= {
            _code(float(code)): given for code, given in zip(numbered(rule), rule, strict=False) if code != given
        }
    return meanings


def relabel(old: ColumnLabels, meanings: dict[Code, str], before: pd.Series, after: pd.Series) -> ColumnLabels:
    """Return the column's labels. A code that protection took out of the file loses its label, which would name it."""
    was, now = ({label_text(value) for value in column.dropna().unique()} for column in (before, after))
    kept = {code: text for code, text in old.values.items() if label_text(code) not in was - now}
    if before.dtype.kind in "iuf" and after.dtype.kind not in "iuf":  # The numbers have become text.
        return ColumnLabels(old.label)
    if after.dtype.kind not in "iuf":
        meanings = {label_text(code): text for code, text in meanings.items() if old.values}
    elif any(not isinstance(code, int) for code in meanings) and not old.values:
        meanings = {}  # Stata labels whole numbers only.
    return replace(old, values=kept | meanings)


def _intervals(breaks: Sequence[float]) -> dict[float, str]:
    labels = {low: f"{label_text(low)} to under {label_text(high)}" for low, high in pairwise(breaks)}
    return labels | {breaks[-1]: f"{label_text(breaks[-1])} or more"}


def _code(value: object) -> Code:
    if isinstance(value, str):
        return value
    number = float(value)  # type: ignore[arg-type]
    return int(number) if number.is_integer() else number
