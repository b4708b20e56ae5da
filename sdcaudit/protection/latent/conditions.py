"""Impossible combinations as the user writes them: conditions joined by &, as in "age<15 & marital=2+3"."""

import operator
import re
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator

from sdcaudit.arrays import BoolArray
from sdcaudit.columns import label_text
from sdcaudit.errors import UsageError, listing
from sdcaudit.risk.coding import value_numbers, values_among

FORMS = "Join conditions by &, as in age<15 & marital=2+3. A condition has =, !=, <, <=, > or >="
_CONDITION = re.compile(r"([^<>=!]+)(<=|>=|!=|==?|<|>)(.+)")
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Condition(NamedTuple):
    """One column compared with a number, or with values joined by +."""

    column: str
    sign: str
    value: str

    def holds(self, labels: NDArray[Any]) -> BoolArray:
        """Mark the column's values that meet the condition."""
        if self.sign in _ORDERS:
            numbers = value_numbers(labels)
            if np.isnan(numbers).any():
                raise UsageError(
                    f"An impossible combination compares {self.column} by {self.sign}, but it holds text.",
                    f"List the values, as in {self.column}=a+b.",
                )
            return _ORDERS[self.sign](numbers, float(self.value))
        return values_among(labels, self._values(labels)) != (self.sign == "!=")

    def unknown(self, labels: NDArray[Any]) -> list[str]:
        """Return the listed values that the column does not hold. If it holds none of them, the rule is a mistake."""
        listed = [] if self.sign in _ORDERS else self._values(labels)
        unknown = [text for text in listed if not values_among(labels, [text]).any()]
        if unknown and unknown == listed:
            raise UsageError(
                f"An impossible combination names {listing(unknown)}, which {self.column} does not hold.",
                f"Use its values after any recode: {listing([label_text(label) for label in labels], most=12)}.",
            )
        return unknown

    def _values(self, labels: NDArray[Any]) -> list[str]:
        """Split the list at +, but not inside a value such as 65+."""
        whole = sorted((text for text in map(label_text, labels) if "+" in text), key=len, reverse=True)
        parts = re.findall(rf"\s*({'|'.join([*map(re.escape, whole), '[^+]+'])})\s*(?:\+|$)", self.value)
        return [part.strip() for part in parts] or [self.value]


def conditions(rule: str) -> list[Condition]:
    """Read one rule."""
    found = [_CONDITION.fullmatch(part.strip()) for part in rule.split("&")]
    parsed = [Condition(*(text.strip() for text in each.groups())) for each in found if each]
    limits = np.array([each.value for each in parsed if each.sign in _ORDERS])
    if len(parsed) < len(found) or np.isnan(value_numbers(limits)).any():
        raise ValueError(FORMS)
    return parsed


def rule_columns(rules: Sequence[str]) -> tuple[str, ...]:
    """Return the columns that the rules name."""
    return tuple(dict.fromkeys(each.column for rule in rules for each in conditions(rule)))


def _as_rules(value: Any) -> tuple[str, ...]:
    texts = value if isinstance(value, list | tuple) else [value]
    rules = tuple(rule.strip() for text in texts for rule in str(text).split(";") if rule.strip())
    rule_columns(rules)
    return rules


Rules = Annotated[tuple[str, ...], BeforeValidator(_as_rules)]
"""A setting that takes rules as a list, or as one text with semicolons between them."""
