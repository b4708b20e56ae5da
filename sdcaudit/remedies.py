"""Remedies, which are lines to add to a plan, and the search for those that close its faults.

The search serves twice. An audit judges a remedy by running one intruder again on changed columns
(attack/remedies.py), and `tune` judges it by a whole audit (tuning/remedies.py).
"""

import json
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import pandas as pd

PlanLines = dict[str, Any]
"""A part of a plan, as nested dicts."""

# A remedy that leaves its fault open must at least lower the figure to this share.
_PROGRESS = 0.9


@dataclass(frozen=True)
class Fault:
    """One reason why a plan does not pass. `name` tells it from others, and its `remedies` come least loss first."""

    name: tuple[str, ...]
    value: float
    remedies: tuple[PlanLines, ...]
    check: str = ""
    outlasts_masking: bool = False


class Attempt(Protocol):
    """A plan with some remedies: its remaining `faults`, what is `unmet`, and by how much it would `miss` a pass."""

    @property
    def faults(self) -> Sequence[Fault]: ...
    @property
    def unmet(self) -> Set[object]: ...
    @property
    def miss(self) -> float: ...


A = TypeVar("A", bound=Attempt)


class RemedySearch(ABC, Generic[A]):
    """Closes one fault after another, since one can hide behind another."""

    @abstractmethod
    def attempts(self, fault: Fault, start: A) -> Iterator[tuple[A, float | None]]:
        """Yield the outcome of each of a fault's remedies, with what is left of its value: None once it is closed."""

    def close(self, fault: Fault, start: A) -> A | None:
        """Return the first attempt that closes the fault and leaves nothing new unmet, or else the best that helps."""
        helping = []
        for attempt, left in self.attempts(fault, start):
            if left is None and attempt.unmet <= start.unmet:
                return attempt
            if left is None or left < _PROGRESS * fault.value:
                helping.append((round(attempt.miss, 1), left or 0.0, attempt))
        return min(helping, key=lambda each: each[:2])[2] if helping else None

    def steps(self, start: A, most: int, wanted: Callable[[Fault], bool] = lambda fault: True) -> Iterator[A]:
        """Yield up to `most` attempts. Each adds a remedy for the first of the `wanted` faults that has one."""
        for _ in range(most):
            closed = (self.close(fault, start) for fault in start.faults if wanted(fault))
            if (step := next(filter(None, closed), None)) is None:
                return
            yield (start := step)


def only_needed(
    remedies: Sequence[PlanLines], doubted: Iterable[PlanLines], are_enough: Callable[[list[PlanLines]], bool]
) -> list[PlanLines]:
    """Take each of the `doubted` lines out of the remedies in turn, if what remains is enough without it."""
    kept = list(remedies)
    for lines in doubted:
        if any(rest := [without(each, lines) for each in kept]) and are_enough(rest):
            kept = rest
    return kept


def dropping(*names: str) -> PlanLines:
    return {"release": {"drop": list(names)}}


def dropped_by(lines: PlanLines) -> list[str]:
    return list(lines.get("release", {}).get("drop", ()))


def single_drops(remedies: Iterable[PlanLines], data: pd.DataFrame) -> list[PlanLines]:
    """Return a line for each dropped column. Those with many values tell analysts most, and come first."""
    names = [name for lines in remedies for name in dropped_by(lines) if name in data]
    return [dropping(name) for name in sorted(names, key=lambda name: -data[name].astype(str).nunique())]


def merged(old: Any, new: Any, *, grow: bool = True) -> Any:
    """Return `old` with the values of `new`, less those that are None. Lists of names `grow`, or are replaced."""
    if isinstance(new, Mapping):
        old = old if isinstance(old, Mapping) else {}
        both = {**old, **{key: merged(old.get(key), value, grow=grow) for key, value in new.items()}}
        return {key: value for key, value in both.items() if value is not None}
    if grow and isinstance(old, list) and isinstance(new, list | tuple) and all(isinstance(x, str) for x in new):
        return list(dict.fromkeys([*old, *new]))
    return new


def without(lines: PlanLines, part: PlanLines) -> PlanLines:
    """Return the lines less the values and the names of `part`, and less any section or list that this empties."""
    rest = dict(lines)
    for key in lines.keys() & part.keys():
        own, taken = lines[key], part[key]
        if isinstance(own, dict):
            rest[key] = without(own, taken)
        elif isinstance(own, list | tuple):
            rest[key] = [name for name in own if name not in taken]
        if own == taken or not rest[key]:
            del rest[key]
    return rest


def as_toml(lines: PlanLines) -> str:
    """Spell lines as they would stand in a plan, each setting on one line."""
    return "\n".join(line for section, keys in lines.items() for line in (f"[{section}]", *_settings(keys)))


def _settings(keys: PlanLines, prefix: str = "") -> Iterator[str]:
    """Texts, numbers and lists of them read the same in JSON and in TOML."""
    for key, value in keys.items():
        name = prefix + (key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else json.dumps(key, ensure_ascii=False))
        if isinstance(value, dict):
            yield from _settings(value, f"{name}.")
        else:
            yield f"{name} = {json.dumps(value, ensure_ascii=False)}"
