"""A plan's content while it is edited, and the changes that it accepts."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from sdcaudit.app.editing import Content, value_at, with_values
from sdcaudit.errors import SdcauditError
from sdcaudit.files.paths import with_home
from sdcaudit.plan.plan import Plan
from sdcaudit.plan.plan_file import plan_in, with_paths
from sdcaudit.protection.settings import DEFAULT_K
from sdcaudit.settings import SettingError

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

    def edited(self, values: Mapping[str, Any]) -> "Draft":
        """Return the draft with a user's change, and with what else must change for the rest to keep its meaning."""
        if any(key.startswith("masking") for key in values):  # The stored search no longer explains the masking.
            values = {"frontier": None, **values}
        new = self.changed(values)
        # A [protection] without rules suppresses to k = 3. Adding the first rule or removing the last must not alter k.
        if "protection" not in values and any(key.startswith("protection.") for key in values):
            if self._suppresses_by_default() and "protection.k" not in values:
                new = new.changed({"protection.k": DEFAULT_K})
            elif all(value is None for value in values.values()) and new._suppresses_by_default():
                new = new.changed({"protection": None})
        is_without_keys = "risk.keys" in values and values["risk.keys"] is None
        return new.changed({"risk": None}) if is_without_keys else new

    def problem_from(self, old: "Draft", values: Mapping[str, Any]) -> SdcauditError | None:
        """Return the fault that these `values` brought in. A plan may keep one that it had, and lack its weight."""
        problem = self._with_any_weight().problem
        is_theirs = isinstance(problem, SettingError) and values.get(problem.key) is not None
        return problem if is_theirs or old._with_any_weight().problem is None else None

    def _suppresses_by_default(self) -> bool:
        plan = self._with_any_weight().plan
        return bool(plan and plan.protection and plan.protection.k is None and plan.protection.target_k > 1)

    def _with_any_weight(self) -> "Draft":
        """Let the rest of a plan be checked while its weight is still an open question."""
        return self if value_at(self.content, "design.weight") else self.changed({"design.weight": "?"})

    def arguments(self) -> dict[str, Any]:
        """Return what a worker's task needs. The stamp changes when one of the plan's files does."""
        states = []
        for path in self.paths:
            with suppress(OSError, ValueError):
                parts = [path, *sorted(path.glob("*")), *sorted(path.glob("*/*"))] if path.is_dir() else [path]
                states += [(str(part), (status := part.stat()).st_size, status.st_mtime_ns) for part in parts]
        return {"content": self.content, "folder": str(self.folder), "stamp": digest(states)}

    def fingerprint(self) -> str:
        """Return a digest of all that the figures depend on. A result with another one is out of date."""
        return digest(self.only_figures().arguments())


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:24]
