"""What every check is made of."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sdcaudit.audit.assessment import Assessment, Check, Status
from sdcaudit.plan.plan import Plan

Ruling = tuple[Status, float | None, str]
"""The status, the figure if there is one, and the reason. A check that could not run is never a pass."""


@dataclass(frozen=True)
class Rule:
    """A check. `threshold` is its key under [policy], and `judge` returns None where it has no bearing.

    The limit is so many `times` the threshold, or 0 for a check that has none and is always run. `remedies` returns
    plan lines that may mend it, least loss first. It `outlasts_masking` if it depends on the released values alone.
    """

    name: str
    title: str
    threshold: str | None
    judge: Callable[[Assessment, float, Plan], Ruling | None]
    is_minimum: bool = False
    remedies: Callable[[Assessment, float, Plan], list[dict[str, Any]]] = lambda found, limit, plan: []
    outlasts_masking: bool = False
    is_share: bool = True
    times: float = 1.0


def beside(value: float, limit: float, *, form: str = "%", digits: int = 1) -> tuple[str, str]:
    """Spell a figure and its limit, with as many decimals as it takes to show on which side the figure lies."""
    while digits < 12 and value != limit and f"{value:.{digits}{form}}" == f"{limit:.{digits}{form}}":
        digits += 1
    return f"{value:.{digits}{form}}", f"{100 * limit:.10g}%" if form == "%" else f"{limit:.10g}"


def spell_check(check: Check) -> tuple[str, str]:
    """Spell the figure and the limit of any check in this way. A check that could not run has no figure."""
    if check.value is not None and check.limit >= 1000:  # A number of people.
        return f"{int(check.value):,}", f"{check.limit:,.0f}"
    value, limit = beside(check.value or 0.0, check.limit, form="%" if check.is_share else "f")
    return "" if check.value is None else value, limit
