"""The maskings that a sweep tried, with what each hid and cost, and the file that carries them to an audit."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from sdcaudit.audit.assessment import Status
from sdcaudit.audit.policy import TITLES
from sdcaudit.errors import DataError, counted
from sdcaudit.results import jsonable

FORMAT_VERSION = 1
_VERBS: dict[Status, tuple[str, str]] = {"fail": ("fails", "fail"), "review": ("needs review", "need review")}


@dataclass(frozen=True)
class Option:
    """One masking, with the figures that the policy checks, from the first of its `draws` that had the worst verdict.

    `unmet` gives the status of each check that does not pass, and `reasons` why. `binding` names the check that is
    nearest to its limit or furthest past it, and `strain` is the share of that limit used. An option is `efficient` if
    no other both hides more and costs less. One with no draws was not run, since the next setting showed that it must
    fail. `changes` turns the plan that was tuned into this option, by `Workspace.with_changes`.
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
    outsider_exposure: float | None = None
    draws: int | None = None
    unmet: dict[str, Status] = field(default_factory=dict, hash=False)
    reasons: dict[str, str] = field(default_factory=dict, hash=False)
    changes: dict[str, Any] = field(default_factory=dict, hash=False)

    def checks_that(self, status: Status) -> list[str]:
        """Return the names of the checks that fail, or of those that need review."""
        unmet = self.unmet or {self.binding: self.verdict}  # The first frontiers stored only the binding check.
        return [name for name, own in unmet.items() if own == status]


@dataclass(frozen=True)
class Remedy:
    """A change to the plan, besides its masking, that was tried against an unmet `check`.

    `changes` are its lines, and `effect` says what it does to the data. `before` and `after` are the check's figures.
    """

    label: str
    effect: str
    changes: dict[str, Any] = field(hash=False)
    check: str
    before: float | None
    after: float | None
    se_error_before: float | None
    se_error_after: float | None
    taken: bool = False


@dataclass(frozen=True)
class Recoding:
    """Lines of [protection] whose loss and risk were measured. With `passes`, they meet the limit on matches."""

    label: str
    changes: dict[str, Any] = field(hash=False)
    table_error: float
    entropy_lost: float
    match_rate: float
    blanks: int
    passes: bool


@dataclass(frozen=True)
class Frontier:
    """Every option tried on the files with the checksums `inputs`. `refused` gives the reason for each impossible one.

    `chosen` meets the policy by the plan's preferred method or else at the least SE error. If none meets it, it comes
    nearest. The options all include those `remedies` that were taken. `untried` counts the maskings that were left
    out since the preferred method had passed. A search that was `stopped` holds what it had found by then.
    """

    options: tuple[Option, ...]
    chosen: Option
    seeds: int
    refused: dict[str, str]
    inputs: dict[str, str]
    remedies: tuple[Remedy, ...] = ()
    stopped: bool = False
    untried: int = 0
    recodings: tuple[Recoding, ...] = ()

    @property
    def verdict(self) -> Status:
        """That of the chosen option. A pass counts only once every seed has been drawn."""
        is_unconfirmed = self.stopped and (self.chosen.draws or 0) < self.seeds
        return "review" if self.chosen.verdict == "pass" and is_unconfirmed else self.chosen.verdict

    @property
    def taken(self) -> list[Remedy]:
        """The remedies that the recommended plan holds."""
        return [remedy for remedy in self.remedies if remedy.taken]

    @property
    def headline(self) -> str:
        """One sentence on which masking to use, or all that stands in the way."""
        chosen, tried = self.chosen, counted(len(self.options), "option")
        label = chosen.label + (f", with {counted(len(self.taken), 'remedy', 'remedies')}" if self.taken else "")
        if self.stopped:
            passed = f"it passed {counted(chosen.draws or 0, 'draw')} of {self.seeds}"
            outcome = passed if chosen.verdict == "pass" else "it does not meet the policy"
            return f"The search was stopped after {tried}. The best so far is {label}; {outcome}."
        if chosen.verdict == "pass" and len(self.options) == 1:
            return f"This masking meets the policy: {label}."
        if chosen.verdict == "pass":
            errors = [each.se_error for each in self.options if each.verdict == "pass" and each.se_error is not None]
            if errors and chosen.se_error != min(errors):
                return f"Of {tried}, the one that meets the policy by the preferred method is: {label}."
            return f"Of {tried}, the one that meets the policy at the least cost is: {label}."
        states = [
            f"{_titles(names)} {verbs[len(names) > 1]}"
            for status, verbs in _VERBS.items()
            if (names := chosen.checks_that(status))
        ]
        if len(self.options) == 1:
            return f"The policy is not met yet. With {label}, {', and '.join(states)}."
        return f"None of {tried} meets the policy; the nearest is {label}, where {', and '.join(states)}."

    def to_frame(self) -> pd.DataFrame:
        """Return a row per option."""
        return (
            pd.DataFrame(jsonable(self.options))
            .drop(columns="changes")
            .assign(chosen=[each == self.chosen for each in self.options])
        )

    def to_json(self) -> str:
        return json.dumps({"format_version": FORMAT_VERSION} | jsonable(self), indent=1)


def _titles(names: list[str]) -> str:
    titles = [f'"{TITLES[name]}"' for name in names]
    return f"the check {titles[0]}" if len(titles) == 1 else f"the checks {', '.join(titles[:-1])} and {titles[-1]}"


def read_frontier(path: Path) -> Frontier:
    """Read the frontier.json that `tune` wrote."""
    remedy = "Run tune again, or remove the frontier line from the plan."
    try:
        content: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        if content.pop("format_version") != FORMAT_VERSION:
            raise DataError(f"{path} was written by a newer sdcaudit.", remedy)
        options, chosen = tuple(Option(**each) for each in content.pop("options")), Option(**content.pop("chosen"))
        remedies = tuple(Remedy(**each) for each in content.pop("remedies", ()))
        recodings = tuple(Recoding(**each) for each in content.pop("recodings", ()))
        return Frontier(options=options, chosen=chosen, remedies=remedies, recodings=recodings, **content)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise DataError(f"The plan's frontier, {path}, is missing or damaged.", remedy) from None
