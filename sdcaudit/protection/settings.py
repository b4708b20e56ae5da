"""What `protect` is to do. Each setting can be written as a TOML table or as short text."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from sdcaudit.columns import label_text
from sdcaudit.settings import ColumnList, SettingError, Settings

DEFAULT_K = 3
RECODE_FORMS = "Write age=0,18,35,65 for the lower limits of intervals, or region=1+2:north,3+4:south to merge values"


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


def _limits(value: Any) -> dict[str, Any]:
    forms = "Write a column and a number, as in income=200000"
    if isinstance(value, str | list | tuple):
        value = [str(text).replace(",", ";") for text in ([value] if isinstance(value, str) else value)]
    return _by_column(value, lambda text: _number(text, forms), forms)


Recodes = Annotated[
    dict[str, tuple[float, ...] | dict[str, tuple[str, ...]]],
    BeforeValidator(lambda value: _by_column(value, _recode, RECODE_FORMS)),
]
Limits = Annotated[dict[str, float], BeforeValidator(_limits)]


class Protection(Settings):
    """Recodes, top and bottom codes, and a target for local suppression. With none of them, the target is k = 3."""

    naming_columns = ("columns",)

    recode: Recodes = Field(
        {}, description="Intervals by their lower limits (age=0,18,35,65), or merged values (region=1+2:north)."
    )
    top_code: Limits = Field({}, description="Highest value to publish, as in income=200000.")
    bottom_code: Limits = Field({}, description="Lowest value to publish, as in income=0.")
    k: int | None = Field(None, ge=1, description="Suppress key values until every record matches at least k records.")
    max_risk: float | None = Field(
        None, gt=0, le=1, description="Suppress key values until no individual (negative-binomial) risk exceeds this."
    )
    importance: ColumnList = Field((), description="Keys to spare where possible, the most important first.")
    keep: ColumnList = Field((), description="Keys that are never suppressed.")
    strict: bool = Field(
        False, description="Do not count other records' suppressed values as matches. Safer, and suppresses more."
    )

    @model_validator(mode="after")
    def _codes_leave_a_range(self) -> Self:
        for name, bottom in self.bottom_code.items():
            if bottom > self.top_code.get(name, math.inf):
                raise SettingError("bottom_code", f"of {name} is above its top code.", "Swap the two.")
        return self

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that is recoded, top-coded or bottom-coded."""
        return tuple(dict.fromkeys([*self.recode, *self.top_code, *self.bottom_code]))

    @property
    def target_k(self) -> int:
        """The k to reach, which is 1 when only recodes or a risk threshold are named."""
        return self.k or (1 if self.columns or self.max_risk else DEFAULT_K)
