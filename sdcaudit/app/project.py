"""An open plan: its versions, the changes that it accepts, and the results that belong to each version."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any

from sdcaudit.app.editing import Content, rewritten, value_at, with_values
from sdcaudit.app.folder import StartingFolder, write_whole
from sdcaudit.app.history import History
from sdcaudit.errors import SdcauditError
from sdcaudit.files.containers import with_home
from sdcaudit.plan.plan import Plan
from sdcaudit.plan.plan_file import parse_plan, plan_in, with_paths
from sdcaudit.protection.settings import DEFAULT_K
from sdcaudit.settings import SettingError
from sdcaudit.version import __version__

_PACKAGE = Path(__file__).parents[1]
WORDS_ONLY = ("title", "frontier", "board")
"""The parts of a plan that go into the report, and change no figure."""


@dataclass(frozen=True, eq=False)
class Draft:
    """A plan's content, which need not be valid yet, for a file in `folder`."""

    content: Content
    folder: Path

    @cached_property
    def _checked(self) -> Plan | SdcauditError:
        try:
            return plan_in(self.content, self.folder)
        except SdcauditError as error:
            is_of_seed = isinstance(error, SettingError) and error.key == "seed"  # That message quotes the secret.
            return SettingError("seed", "is not valid.", error.remedy) if is_of_seed else error

    @property
    def plan(self) -> Plan | None:
        return self._checked if isinstance(self._checked, Plan) else None

    @property
    def problem(self) -> SdcauditError | None:
        return None if isinstance(self._checked, Plan) else self._checked

    @cached_property
    def paths(self) -> list[Path]:
        """Every file that the plan's figures come from."""
        found: list[Path] = []

        def note(given: str) -> str:
            with suppress(SdcauditError):  # What cannot be a path is reported when the plan is checked.
                found.append(self.folder / with_home(given))
            return given

        with_paths(self.only_figures().content, note)
        return found

    def only(self, *sections: str) -> "Draft":
        return Draft({name: value for name, value in self.content.items() if name in sections}, self.folder)

    def only_figures(self) -> "Draft":
        """Leave out what changes no figure."""
        return self.only(*(name for name in self.content if name not in WORDS_ONLY))

    def changed(self, values: Mapping[str, Any]) -> "Draft":
        return Draft(with_values(self.content, values), self.folder)

    def arguments(self) -> dict[str, Any]:
        """Return what a worker's task needs. The stamp changes when one of the plan's files does."""
        states = []
        for path in self.paths:
            with suppress(OSError, ValueError):
                parts = [path, *sorted(path.glob("*")), *sorted(path.glob("*/*"))] if path.is_dir() else [path]
                states += [(str(part), (status := part.stat()).st_size, status.st_mtime_ns) for part in parts]
        return {"content": self.content, "folder": str(self.folder), "stamp": digest(states)}

    def fingerprint(self) -> str:
        """Name all that the figures depend on. A result with another fingerprint is out of date."""
        return digest(self.only_figures().arguments())


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:24]


@cache
def _program() -> str:
    """Name the installed code. Other code may have other intruders and checks, so its results do not count."""
    return digest([__version__, sorted((path.name, path.stat().st_size) for path in _PACKAGE.rglob("*.py"))])


@lru_cache(maxsize=1024)
def _draft(text: str, path: Path) -> Draft:
    return Draft(parse_plan(text, path.name), path.parent)


class Project:
    """A plan under edit. Its history and results are kept in a folder beside it."""

    def __init__(self, history: History, folder: StartingFolder) -> None:
        self.history = history
        self.path = history.path
        self.last_shown: dict[str, Any] = {}
        self._folder = folder
        self._results: dict[str, Any] = {}

    @property
    def draft(self) -> Draft:
        return self.draft_at(self.history.position)

    def draft_at(self, position: int) -> Draft:
        return _draft(self.history.versions[position].text, self.path)

    def value(self, key: str) -> Any:
        return value_at(self.draft.content, key)

    def edit(self, values: Mapping[str, Any], change: str) -> None:
        """Give keys new values, as one step of the history. A change that spoils the plan is refused."""
        old = self.draft
        if any(key.startswith("masking") for key in values):  # The stored search no longer explains the masking.
            values = {"frontier": None, **values}
        new = _without_empty_sections(old, old.changed(values), values)
        new = _not_steering_dropped(new) if values.get("release.drop") else new
        for path in set(new.paths) - set(old.paths):
            self._folder.inside(path)
        if (problem := _new_problem(old, new, values)) is not None:
            raise problem
        if new.content != old.content:
            self.history.add(rewritten(self.history.current.text, new.content), change)

    def keep(self, name: str, value: Any) -> None:
        """Store a result, so that it survives a restart."""
        self._results[name] = value
        with suppress(SdcauditError):  # In a folder that cannot be written, it lasts for this session.
            write_whole(self.history.folder / f"{name}.json", json.dumps({_program(): value}, default=str))

    def kept(self, name: str) -> Any:
        if name not in self._results:
            with suppress(OSError, ValueError, LookupError, TypeError):
                stored = json.loads((self.history.folder / f"{name}.json").read_text(encoding="utf-8"))
                self._results[name] = stored[_program()]
        return self._results.get(name)

    def audit_at(self, position: int) -> dict[str, Any] | None:
        """Return the audit of a version, if it was run on the files as they are now."""
        return self.kept(f"audit-{self.draft_at(position).fingerprint()}")  # type: ignore[no-any-return]

    @property
    def audit(self) -> dict[str, Any] | None:
        """The audit of the plan as it stands."""
        return self.audit_at(self.history.position)

    @property
    def last_audit(self) -> dict[str, Any] | None:
        """That audit, or else the one that was run last, which is out of date."""
        return self.audit or (self.kept(name) if (name := self.kept("last-audit")) else None)


def _without_empty_sections(old: Draft, new: Draft, values: Mapping[str, Any]) -> Draft:
    """Keep two sections from changing their meaning unasked.

    A [protection] without rules suppresses to k = 3, and [risk] cannot stand without keys.
    """
    tidy: dict[str, Any] = {}
    if "protection" not in values and any(key.startswith("protection.") for key in values):
        is_removal = all(value is None for value in values.values())
        if _suppresses_unasked(old) and "protection.k" not in values:
            tidy["protection.k"] = DEFAULT_K
        elif is_removal and _suppresses_unasked(new):
            tidy["protection"] = None
    if values.get("risk.keys", "unchanged") is None:
        tidy["risk"] = None
    return new.changed(tidy)


def _not_steering_dropped(draft: Draft) -> Draft:
    """A column that is left out can no longer be a domain or a variable, or the weights would tell of it."""
    if (plan := _with_any_weight(draft).plan) is None:
        return draft
    dropped, values = {name.casefold() for name in plan.release.drop}, {}
    for key in ("domains", "variables"):
        names = getattr(plan.precision, key)
        if len(kept := [name for name in names if name.casefold() not in dropped]) < len(names):
            values[f"precision.{key}"] = kept or None
    return draft.changed(values)


def _suppresses_unasked(draft: Draft) -> bool:
    plan = _with_any_weight(draft).plan
    return bool(plan and plan.protection and plan.protection.k is None and plan.protection.target_k > 1)


def _with_any_weight(draft: Draft) -> Draft:
    """Let the rest of a plan be checked while its weight is still an open question."""
    return draft if value_at(draft.content, "design.weight") else draft.changed({"design.weight": "?"})


def _new_problem(old: Draft, new: Draft, values: Mapping[str, Any]) -> SdcauditError | None:
    """Return what a change does wrong. A plan may lack its weight for now, and may keep a fault that it had."""
    was, now = _with_any_weight(old), _with_any_weight(new)
    if was.problem is None or (isinstance(now.problem, SettingError) and values.get(now.problem.key) is not None):
        return now.problem
    return None
