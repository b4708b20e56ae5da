"""Parts of a plan as nested dicts: how they join, and how a remedy made of several is cut to what it needs."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

T = TypeVar("T")

PlanLines = dict[str, Any]


def merged(old: Any, new: Any, *, grow: bool = True) -> Any:
    """Return `old` with the values of `new`, less those that are None. Lists of names `grow`, or are replaced."""
    if isinstance(new, Mapping):
        old = old if isinstance(old, Mapping) else {}
        both = {**old, **{key: merged(old.get(key), value, grow=grow) for key, value in new.items()}}
        return {key: value for key, value in both.items() if value is not None}
    if grow and isinstance(old, list) and isinstance(new, list | tuple) and all(isinstance(x, str) for x in new):
        return list(dict.fromkeys([*old, *new]))
    return new


def only_needed(changes: Sequence[T], doubted: Iterable[T], are_enough: Callable[[list[T]], bool]) -> list[T]:
    """Take back each of the `doubted` changes in turn, if the others are enough without it."""
    kept = list(changes)
    for change in doubted:
        if are_enough(rest := [each for each in kept if each != change]):
            kept = rest
    return kept
