"""A remedy in words: its kind, its short name, and what it does to the data."""

from collections.abc import Iterator
from typing import Any

from sdcaudit.audit.assessment import Assessment
from sdcaudit.errors import counted, listing
from sdcaudit.release.study import Study

_KINDS = {"renumber": "renumber", "drop": "drop", "weight_noise": "weight_noise", "domains": "steer", "k": "suppress"}
_KINDS |= {"keep": "suppress"}
_ALL = 1000


def kinds_of(changes: dict[str, Any]) -> set[str]:
    """Return the names under which [tune] allows these changes. Every other line of a remedy coarsens."""
    return {_KINDS.get(key, "coarsen") for key, _ in _lines(changes)}


def remedy_label(changes: dict[str, Any]) -> str:
    def label(key: str, value: Any) -> str:
        if key == "weight_noise":
            return f"blur the weights by {value:.0%}"
        if key == "keep":
            return f"leave {listing(value)} unsuppressed"
        if key in ("recode", "top_code"):
            return f"{key.replace('_', '-')} {listing(value)}"
        return f"suppress keys to k = {value}" if key == "k" else f"{_KINDS.get(key, 'coarsen')} {listing(value)}"

    return " and ".join(label(*line) for line in _lines(changes))


def effect_of(changes: dict[str, Any], study: Study, found: Assessment) -> str:
    """Say what analysts get in place of the input's values, with the study and the figures of the mended plan."""
    return " ".join(_effect(key, value, study, found) for key, value in _lines(changes))


def _effect(key: str, value: Any, study: Study, found: Assessment) -> str:
    if key == "weight_noise":
        shifts = found.precision.shifts if found.precision else None
        return f"Every weight is changed at random by about {value:.0%}. {shifts or ''}".rstrip()
    if key == "k":
        assert study.protection is not None
        blanks = counted(study.protection.suppressed_values, "value")
        return f"Suppression blanks {blanks} of the keys, so that each record matches at least {value}."
    names = listing(value, most=_ALL) if isinstance(value, list | tuple | dict) else str(value)
    if key == "drop":
        return f"The release leaves out {names}."
    if key == "keep":
        return f"Suppression spares {names}, whose blanks could be predicted, and blanks other keys instead."
    if key == "renumber":
        return f"Random numbers replace the values of {names}."
    if key == "domains":
        return f"The masking steers standard errors by {names}. No value changes."
    if study.protection is None or key not in ("recode", "top_code", "round"):
        return f"The plan gets {key}: {names}."
    loss = study.protection.loss.set_index("variable")
    levels = [
        f"{name} ({loss.at[name, 'levels_before']:,} values to {loss.at[name, 'levels_after']:,})"
        if name in loss.index
        else name
        for name in value
    ]
    return (
        f"The release holds a {'top-coded' if key == 'top_code' else 'coarser'} form of {listing(levels, most=_ALL)}."
    )


def _lines(changes: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    return (line for section in changes.values() for line in section.items() if line[0] not in ("strict", "importance"))
