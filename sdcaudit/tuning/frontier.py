"""The maskings that a sweep tried, with what each hid and cost, and the file that carries them to an audit."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from sdcaudit.audit.assessment import Status
from sdcaudit.audit.policy import TITLES
from sdcaudit.errors import DataError, counted
from sdcaudit.results import jsonable

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Option:
    """One masking, over all its draws.

    `exposure`, `se_error`, `least_df` and `match_rate` are the means of the figures that the policy checks, and
    `verdict` is that of the worst draw. `binding` names the check that is nearest to its limit or furthest past it,
    and `strain` is the share of that limit used. An option is `efficient` if no other both hides more and costs less.
    """

    label: str
    method: str
    verdict: Status
    binding: str
    strain: float
    exposure: float | None
    se_error: float | None
    steered_error: float | None
    unsteered_error: float | None
    least_df: float | None
    match_rate: float | None
    efficient: bool = False


@dataclass(frozen=True)
class Frontier:
    """Every option tried on the files with the checksums `inputs`. `refused` gives the reason for each impossible one.

    `chosen` meets the policy at the least SE error, or, if none meets it, comes nearest.
    """

    options: tuple[Option, ...]
    chosen: Option
    seeds: int
    refused: dict[str, str]
    inputs: dict[str, str]

    @property
    def headline(self) -> str:
        """One sentence on which masking to use, or what stands in the way."""
        chosen, tried = self.chosen, counted(len(self.options), "option")
        if chosen.verdict == "pass":
            return f"Of {tried}, the one that meets the policy at the least cost is: {chosen.label}."
        state = f'"{TITLES[chosen.binding]}" {"fails" if chosen.verdict == "fail" else "needs review"}'
        return f"None of {tried} meets the policy; the nearest is {chosen.label}, where the check {state}."

    def to_frame(self) -> pd.DataFrame:
        """Return a row per option."""
        return pd.DataFrame(jsonable(self.options)).assign(chosen=[each == self.chosen for each in self.options])

    def to_json(self) -> str:
        return json.dumps({"format_version": FORMAT_VERSION} | jsonable(self), indent=1)


def read_frontier(path: Path) -> Frontier:
    """Read the frontier.json that `tune` wrote."""
    remedy = "Run tune again, or remove the frontier line from the plan."
    try:
        content: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        if content.pop("format_version") != FORMAT_VERSION:
            raise DataError(f"{path} was written by a newer sdcaudit.", remedy)
        options, chosen = tuple(Option(**each) for each in content.pop("options")), Option(**content.pop("chosen"))
        return Frontier(options=options, chosen=chosen, **content)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise DataError(f"The plan's frontier, {path}, is missing or damaged.", remedy) from None
