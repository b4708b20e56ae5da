"""Plans as TOML files. A path in a plan is relative to the plan."""

import codecs
import copy
import os
import textwrap
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from sdcaudit.errors import DataError, UsageError
from sdcaudit.files.paths import with_home
from sdcaudit.plan.plan import SECTIONS, Plan
from sdcaudit.plan.versions import FORMAT_VERSION
from sdcaudit.settings import SettingError, types_of

_DEEPEST = 20
_HEADER = """\
# A plan for `sdcaudit audit`. Paths are relative to this file.
# CONFIDENTIAL: with the seed, anyone who has the input can undo the masking.

"""


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Read and check a plan file."""
    path = with_home(path)
    return plan_in(parse_plan(read_plan_text(path), path.name), path.parent)


def plan_in(content: dict[str, Any], folder: Path) -> Plan:
    """Check the content of a plan file that lies in `folder`."""
    if "format_version" not in content:
        raise SettingError("format_version", "is missing.", f"Start the plan with format_version = {FORMAT_VERSION}.")
    return Plan.from_dict(with_paths(content, lambda given: str(folder / with_home(given))))


def plan_text(plan: Plan, folder: Path, comments: Sequence[str] = ()) -> str:
    """Spell a plan for a file in `folder`."""
    content = with_paths(plan.to_dict(), lambda given: relative_path(Path(given), folder))
    steps = content.pop("masking") if content.get("masking") else []
    text = tomli_w.dumps(content)
    printable = ("".join(char if char.isprintable() else " " for char in comment) for comment in comments)
    said = "".join(f"# {line}\n" for comment in printable for line in textwrap.wrap(comment, 110))
    return _HEADER + (said and f"{said}\n") + text + "".join(f"\n[[masking]]\n{_flat(step)}" for step in steps)


def relative_path(path: Path, folder: Path) -> str:
    """Return the way from `folder` to `path`, or the whole path where they are on different drives."""
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:
        return path.resolve().as_posix()


def _flat(step: dict[str, Any]) -> str:
    """Spell one masking step. Its own tables go under the last [[masking]] heading, which is this step's."""
    return tomli_w.dumps({"masking": step}).removeprefix("[masking]\n")


def read_plan_text(path: Path) -> str:
    """Return a plan file's text, from UTF-8 or UTF-16."""
    try:
        raw = path.read_bytes() if path.stat().st_size < 10_000_000 else b"\xff"
        is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return raw.decode("utf-16" if is_utf16 else "utf-8-sig")
    except OSError as error:
        remedy = "Check the path. `sdcaudit init FILE` writes a first plan."
        raise DataError(f"The plan {path} cannot be read: {error.strerror}.", remedy) from None
    except UnicodeDecodeError:
        remedy = "Save the plan as UTF-8. If this is the survey file, `sdcaudit init FILE` writes a plan for it."
        raise UsageError(f"{path.name} is not a plan in Unicode text.", remedy) from None


def parse_plan(text: str, name: str) -> dict[str, Any]:
    """Return the content of a plan's text, unchecked. `name` is its file's, for errors."""
    try:
        content = tomllib.loads(text)
        _check_sizes(content, _DEEPEST)
        return content
    except tomllib.TOMLDecodeError as error:
        remedy = "Put text in quotes and lists in brackets, and write Windows paths with / or in 'single quotes'."
        raise UsageError(f"The plan {name} is not valid TOML: {error}.", remedy) from None
    except (RecursionError, ValueError):
        raise UsageError(
            f"The plan {name} nests more than {_DEEPEST} brackets, or has a number too long for any setting.",
            "Check that this is the right file, and put long codes in quotes.",
        ) from None


def _check_sizes(value: Any, depth: int) -> None:
    if depth < 0 or (isinstance(value, int) and value.bit_length() > 256):
        raise ValueError
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        _check_sizes(item, depth - 1)


def with_paths(content: dict[str, Any], change: Callable[[str], str]) -> dict[str, Any]:
    """Return a copy of a plan's content in which `change` has respelled every path."""
    content = copy.deepcopy(content)

    def changed(value: Any) -> Any:
        if isinstance(value, list):
            return [changed(item) for item in value]
        return change(value) if isinstance(value, str) else value

    tables = [(content, ["frontier"])]
    for name, section in SECTIONS.items():
        keys = [key for key, field in section.model_fields.items() if Path in types_of(field)]
        given = content.get(name)
        tables += [
            (table, keys) for table in (given if isinstance(given, list) else [given]) if isinstance(table, dict)
        ]
    for table, keys in tables:
        table |= {key: changed(table[key]) for key in keys if key in table}
    return content
