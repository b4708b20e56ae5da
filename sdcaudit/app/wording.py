"""Figures and changes of the plan, as the pages spell them."""

import shlex
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

from sdcaudit.app.editing import spell
from sdcaudit.columns import label_text
from sdcaudit.errors import listing

_NAMES = {
    "release.drop": "Leave out {}",
    "release.renumber": "Renumber {}",
    "release.publish": "Publish {}",
    "release.extra_weights": "Give replicates to {}",
    "protection.k": "Suppress values until {} records match",
    "protection.recode": "Recode {}",
    "protection.top_code": "Top-code {}",
    "protection.bottom_code": "Bottom-code {}",
    "protection.round": "Round {}",
    "protection.strict": "Count no suppressed value as a match",
    "precision.domains": "Keep the standard errors within {}",
    "precision.variables": "Keep the standard errors of {}",
    "release.weight_noise": "Blur the weights by {}",
}


def number(value: float) -> str:
    """Spell a count or a measured value, with few digits."""
    return f"{value:,.0f}" if abs(value) >= 1000 or value % 1 == 0 else f"{value:.4g}"


def code(value: Any) -> str:
    """Spell a value as one would type it."""
    return "" if value is None else label_text(value)


def quoted(path: str) -> str:
    """Spell a path for a command line."""
    return subprocess.list2cmdline([path]) if sys.platform == "win32" else shlex.quote(path)


def percent(share: float | None) -> str:
    if share is None:
        return "–"
    if 0 < share < 0.0001:
        return "under 0.01%"
    digits = 0 if share >= 0.1 else 1 if share >= 0.01 else 2
    return f"{round(100 * share, digits) + 0:g}%"


def file_size(size: float) -> str:
    for unit in ("kB", "MB", "GB"):
        if (size := size / 1000) < 1000 or unit == "GB":
            break
    return f"{max(size, 0.1):.{int(size < 10)}f} {unit}"


def change(values: Mapping[str, Any], content: Mapping[str, Any]) -> str:
    """Say what giving these keys new values does to a plan. Of a list or table, only what is new is named."""
    parts = []
    for key, value in values.items():
        section, _, name = key.partition(".")
        old = content[section].get(name) if isinstance(content.get(section), Mapping) else None
        if value is None:
            parts.append(f"Remove {key}")
        elif key == "masking":
            parts.append(f"Mask by {' and '.join(map(_step, value))}")
        elif key in _NAMES and value is not False and (added := _added(old, value)):
            parts.append(_NAMES[key].format(added))
        elif isinstance(old, list) and isinstance(value, list) and (gone := _added(value, old)):
            parts.append(f"Take {gone} out of the {name.replace('_', ' ')}")
        else:
            parts.append(f"Set {key} to {spell(value)}")
    return ". ".join(parts)


def _step(step: Mapping[str, Any]) -> str:
    options = ", ".join(f"{key} {_plain(value)}" for key, value in step.items() if key != "method")
    return f"{step.get('method')} ({options})" if options else str(step.get("method"))


def _added(old: Any, new: Any) -> str:
    if isinstance(new, Mapping):
        was = old if isinstance(old, Mapping) else {}
        return "; ".join(f"{name}: {_plain(rule)}" for name, rule in new.items() if was.get(name) != rule)
    if isinstance(new, list):
        return listing([name for name in new if not isinstance(old, list) or name not in old], most=8)
    return _plain(new)


def _plain(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{_plain(members)} as {name}" for name, members in value.items())
    return listing(map(label_text, value), most=12) if isinstance(value, list) else label_text(value)
