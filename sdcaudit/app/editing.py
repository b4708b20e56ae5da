"""Changing a plan's text so that its comments, its order and the spelling of its other lines survive."""

import copy
import difflib
import re
import tomllib
from collections.abc import Mapping, MutableMapping
from itertools import pairwise
from typing import Any, TypeGuard

import tomlkit

Content = dict[str, Any]
"""A plan as nested dicts, just as its file has it."""


def value_at(content: Content, key: str) -> Any:
    """Return the value of a key such as design.psu, or masking.1.rate for the first step. None means unset."""
    value: Any = content
    for part in key.split("."):
        if part.isdecimal():
            value = dict(enumerate(as_tables(value), start=1)).get(int(part))
        else:
            value = value.get(part) if isinstance(value, Mapping) else None
    return value


def with_values(content: Content, values: Mapping[str, Any]) -> Content:
    """Return a copy in which these keys have new values. None removes a key, a section, or one of repeated sections."""
    content = copy.deepcopy(content)
    for key, value in values.items():
        if value is None and value_at(content, key) is None:
            continue
        parts: list[Any] = [int(part) - 1 if part.isdecimal() else part for part in key.split(".")]
        place: Any = content
        for part, following in pairwise(parts):
            if isinstance(following, int):
                place[part] = as_tables(place.get(part))
                place[part] += [{}] * (following >= len(place[part]))
            elif isinstance(part, str) and not isinstance(place.get(part), dict):
                place[part] = {}
            place = place[part]
        if value is None:
            del place[parts[-1]]
        else:
            place[parts[-1]] = value
    return {name: value for name, value in content.items() if value != []}


def as_tables(value: Any) -> list[Any]:
    """Return the tables of a section that may be repeated."""
    return value if isinstance(value, list) else [value] if isinstance(value, dict) else []


def differences(before: Content, after: Content) -> dict[str, Any]:
    """Return the values, by key, that turn one plan into another. Masking steps are replaced as a whole."""
    values: dict[str, Any] = {}
    for name in {**before, **after}:
        old, new = before.get(name), after.get(name)
        if name == "linked" and _are_tables(old) and _are_tables(new) and len(old) == len(new):
            pairs = {f"{name}.{n}": pair for n, pair in enumerate(zip(old, new, strict=True), start=1)}
        elif isinstance(new, dict) and (isinstance(old, dict) or (new and old is None)):
            pairs = {name: (old or {}, new)}
        else:
            pairs = {}
            values |= {name: new} if old != new else {}
        for section, (was, now) in pairs.items():
            values |= {f"{section}.{key}": now.get(key) for key in {**was, **now} if was.get(key) != now.get(key)}
    return values


def rewritten(text: str, content: Content) -> str:
    """Return a plan's text with the fewest changes that give it this content."""
    document = tomlkit.parse(text if text.endswith("\n") else f"{text}\n")
    _update(document, content, is_top=True)
    new = tomlkit.dumps(document)
    if not _holds(new, content):  # Some layouts, such as a section spread over the file, defeat an edit in place.
        new = tomlkit.dumps(content)
    if "\r\n" in text:
        new = re.sub(r"\r?\n", "\r\n", new)
    commented = _with_comments_of(text, new)
    return commented if _holds(commented, content) else new


def spell(value: Any) -> str:
    """Spell a value as TOML, on one line."""
    return str(_inline(value).as_string())


def without_seed(text: str) -> str:
    """Return a plan's text fit to be shown. Whoever has the seed can undo the masking."""
    seed = str(tomllib.loads(text).get("seed", ""))
    text = re.sub(r"""(?m)^([ \t#]*["']?seed["']?\s*=\s*)[^\r\n]*""", r"\1(secret)", text)
    return text.replace(seed, "(secret)") if len(seed) > 6 else text


def _update(table: MutableMapping[str, Any], content: Mapping[str, Any], *, is_top: bool = False) -> None:
    for key in [key for key in table if key not in content]:
        del table[key]
    for key, new in content.items():
        old = table.get(key)
        if isinstance(old, MutableMapping) and isinstance(new, Mapping):
            _update(old, new)
        elif is_top and _are_tables(old) and _are_tables(new) and len(old) == len(new):
            for own, wanted in zip(old, new, strict=True):
                _update(own, wanted)
        elif old != new or isinstance(old, bool) != isinstance(new, bool):
            table[key] = _section(new) if is_top else _inline(new)


def _are_tables(value: Any) -> TypeGuard[list[Any]]:
    return isinstance(value, list) and bool(value) and all(isinstance(each, Mapping) for each in value)


def _section(value: Any) -> Any:
    if _are_tables(value):
        tables = tomlkit.aot()
        tables.extend(map(_section, value))
        return tables
    if not isinstance(value, Mapping):
        return _inline(value)
    table = tomlkit.table()
    _update(table, value)
    return table


def _inline(value: Any) -> Any:
    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update({key: _inline(each) for key, each in value.items()})
        return table
    if isinstance(value, list | tuple):
        array = tomlkit.array()
        array.extend(map(_inline, value))
        return array
    if isinstance(value, str) and "\x1b" in value:  # tomlkit would write \e, which only TOML 1.1 reads.
        escaped = "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in value)
        return tomlkit.value(f'"{escaped}"')
    return tomlkit.item(value)


def _holds(text: str, content: Content) -> bool:
    try:
        return tomllib.loads(text) == content
    except tomllib.TOMLDecodeError:
        return False


def _with_comments_of(old: str, new: str) -> str:
    """Put back the comment lines of removed sections. They may speak of the section that follows."""
    was, now = old.splitlines(keepends=True), new.splitlines(keepends=True)
    kept, lines = {line.strip() for line in now}, []
    for _, start, end, new_start, new_end in difflib.SequenceMatcher(None, was, now, autojunk=False).get_opcodes():
        lost = [line for line in was[start:end] if line.lstrip().startswith("#") and line.strip() not in kept]
        lines += [line if line.endswith("\n") else f"{line}\n" for line in lost] + now[new_start:new_end]
    return "".join(lines)
