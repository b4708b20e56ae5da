"""Every version of a plan, for undo and redo. The plan's file always holds the current one."""

import json
import stat
from dataclasses import asdict, dataclass, field
from datetime import datetime
from pathlib import Path

from sdcaudit.app.editing import rewritten
from sdcaudit.app.folder import STATE_SUFFIX, write_whole
from sdcaudit.plan.plan_file import parse_plan, read_plan_text
from sdcaudit.seeds import fresh_seed


@dataclass(frozen=True)
class Version:
    """A plan's text, and the `change` that led to it."""

    text: str = field(repr=False)
    change: str
    time: str = field(default_factory=lambda: datetime.now().isoformat(" ", "minutes"))


class History:
    """The `versions` of the plan at `path`, of which the one at `position` is current.

    A plan without a seed gets one, so that the command line repeats what the workbench showed. It reaches the file
    with the first change or run: merely opening a plan writes nothing.
    """

    def __init__(self, path: Path, first_change: str) -> None:
        self.path = path
        self.folder = path.with_suffix(STATE_SUFFIX)
        self.versions, self.position = self._stored()
        self._in_file: str | None = None
        self.follow_file(None if self.versions else first_change)

    @property
    def current(self) -> Version:
        return self.versions[self.position]

    @property
    def following(self) -> Version | None:
        """The version that redo would bring back."""
        return self.versions[self.position + 1] if self.position + 1 < len(self.versions) else None

    def follow_file(self, change: str | None = None) -> bool:
        """Take up what another program wrote to the file, as a new version. Return whether there was any."""
        text = read_plan_text(self.path)
        if text == self._in_file:
            return False
        seeded = self._seeded(text)
        self._in_file = text
        if self.versions and seeded == self.current.text:
            return False
        self.versions = [*self.versions[: self.position + 1], Version(seeded, change or "Edited the file by hand")]
        self.position += 1
        return True

    def add(self, text: str, change: str) -> None:
        """Make a new text the current version, in place of any that were undone."""
        if (text := self._seeded(text)) != self.current.text:
            self._save([*self.versions[: self.position + 1], Version(text, change)], self.position + 1)

    def go_to(self, position: int) -> None:
        if 0 <= position < len(self.versions):
            self._save(self.versions, position)

    def save(self) -> None:
        self._save(self.versions, self.position)

    def _save(self, versions: list[Version], position: int) -> None:
        stored = {"position": position, "versions": [asdict(version) for version in versions]}
        write_whole(self.folder / "history.json", json.dumps(stored))
        if (text := versions[position].text) != self._in_file:
            was_secret = "seed" in parse_plan(self._in_file or "", self.path.name)
            write_whole(self.path, text, stat.S_IMODE(self.path.stat().st_mode) if was_secret else 0o600)
        self.versions, self.position, self._in_file = versions, position, text

    def _seeded(self, text: str) -> str:
        content = parse_plan(text, self.path.name)
        if "seed" in content:
            return text
        seed = parse_plan(self.current.text, self.path.name)["seed"] if self.versions else None
        is_usable = type(seed) is int and 0 <= seed < 2**63
        return rewritten(text, content | {"seed": seed if is_usable else fresh_seed()})

    def _stored(self) -> tuple[list[Version], int]:
        try:
            stored = json.loads((self.folder / "history.json").read_text(encoding="utf-8"))
            versions = [Version(**version) for version in stored["versions"]]
            return versions, range(len(versions))[stored["position"]]
        except (OSError, ValueError, LookupError, TypeError):  # The plan itself is whole without its history.
            return [], -1
