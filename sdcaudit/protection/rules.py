"""Rules by column, each of which can be written as a TOML table or as short text."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Any

from pydantic import BeforeValidator

from sdcaudit.columns import label_text

RECODE_FORMS = "Write age=0,18,35,65 for the lower limits of intervals, or region=1+2:north,3+4:south to merge values"
_LIMIT_FORMS = "Write a column and a number, as in income=200000"
_STEP_FORMS = "Write a step above 0, as in income=1000, or month, quarter or year for a date, as in visit=month"
PERIODS = {"month": 1, "quarter": 3, "year": 12}
"""The months in each period that a date can be rounded to."""


def _by_column(value: Any, parse: Callable[[Any], Any], forms: str) -> dict[str, Any]:
    """Read a table by column, a text "column=rule; column=rule", or a list of such texts."""
    if isinstance(value, dict):
        return {name: parse(rule) for name, rule in value.items()}
    texts = value if isinstance(value, list | tuple) else [value]
    entries = [entry.partition("=") for text in texts for entry in str(text).split(";") if entry.strip()]
    if not all(name.strip() and rule.strip() for name, _, rule in entries):
        raise ValueError(forms)
    rules = {name.strip(): parse(rule) for name, _, rule in entries}
    if len(rules) < len(entries):
        raise ValueError("Give each column one rule")
    return rules


def _number(text: Any, forms: str) -> float:
    try:
        number = float(text)
    except (TypeError, ValueError):
        raise ValueError(forms) from None
    if not math.isfinite(number):
        raise ValueError(forms)
    return number


def _recode(rule: Any) -> tuple[float, ...] | dict[str, tuple[str, ...]]:
    if isinstance(rule, dict):
        return _groups(list(rule.items()))
    parts = rule if isinstance(rule, list | tuple) else str(rule).split(",")
    if any(isinstance(part, str) and ("+" in part or ":" in part) for part in parts):
        named = [(name, members.split("+")) for members, _, name in (str(part).partition(":") for part in parts)]
        return _groups([(name.strip() or members[0], members) for name, members in named])
    limits = tuple(_number(part, RECODE_FORMS) for part in parts)
    if not limits or any(low >= high for low, high in pairwise(limits)):
        raise ValueError("Give the intervals' lower limits in rising order")
    return limits


def _groups(named: list[tuple[str, Any]]) -> dict[str, tuple[str, ...]]:
    groups: dict[str, tuple[str, ...]] = {}
    for name, members in named:
        texts = tuple(map(label_text, members if isinstance(members, list | tuple) else [members]))
        groups[label_text(name)] = groups.get(label_text(name), ()) + texts
    everything = [member for members in groups.values() for member in members]
    if len(set(everything)) < len(everything) or not all(everything) or not all(groups):
        raise ValueError("Put each value in one group only, and leave none blank")
    return groups


def _one_word_each(value: Any, parse: Callable[[Any], Any], forms: str) -> dict[str, Any]:
    """Read rules that hold no comma, so that commas may part them too."""
    if isinstance(value, str | list | tuple):
        value = [str(text).replace(",", ";") for text in ([value] if isinstance(value, str) else value)]
    return _by_column(value, parse, forms)


def _step(rule: Any) -> float | str:
    if str(rule).strip().casefold() in PERIODS:
        return str(rule).strip().casefold()
    if _number(rule, _STEP_FORMS) <= 0:
        raise ValueError(_STEP_FORMS)
    return float(rule)


Recodes = Annotated[
    dict[str, tuple[float, ...] | dict[str, tuple[str, ...]]],
    BeforeValidator(lambda value: _by_column(value, _recode, RECODE_FORMS)),
]
Limits = Annotated[
    dict[str, float],
    BeforeValidator(lambda value: _one_word_each(value, lambda text: _number(text, _LIMIT_FORMS), _LIMIT_FORMS)),
]
Roundings = Annotated[dict[str, float | str], BeforeValidator(lambda value: _one_word_each(value, _step, _STEP_FORMS))]
