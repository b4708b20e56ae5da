"""An open plan: its versions, and the results that belong to each."""

import json
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from sdcaudit.app.draft import Draft, digest
from sdcaudit.app.editing import rewritten, value_at
from sdcaudit.app.folder import StartingFolder, write_whole
from sdcaudit.app.history import History
from sdcaudit.errors import SdcauditError
from sdcaudit.plan.plan_file import parse_plan
from sdcaudit.version import __version__

_PACKAGE = Path(__file__).parents[1]


@cache
def _program() -> str:
    """Return a digest of the installed code. Other code may have other checks, so its results do not count."""
    return digest([__version__, sorted((path.name, path.stat().st_size) for path in _PACKAGE.rglob("*.py"))])


@lru_cache(maxsize=1024)
def _draft(text: str, path: Path) -> Draft:
    return Draft(parse_plan(text, path.name), path.parent)


class Project:
    """A plan under edit. Its history and results are kept in a folder beside it.

    `last_shown` holds what a screen goes on showing while newer figures are worked out.
    """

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
        old, new = self.draft, self.draft.edited(values)
        for path in set(new.paths) - set(old.paths):
            self._folder.inside(path)
        if problem := new.problem_from(old, values):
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
