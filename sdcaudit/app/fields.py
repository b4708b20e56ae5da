"""Form fields, made from the plan's own settings: a new setting gets its field, its choices and its help by itself."""

import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from sdcaudit.app.editing import Content, spell, value_at
from sdcaudit.errors import UsageError
from sdcaudit.plan.plan import REPEATED, SECTIONS
from sdcaudit.plan.versions import DEFAULTS
from sdcaudit.settings import SettingError, choices_of, types_of

_ACRONYMS = {word.lower(): word for word in ("PSU", "SSU", "FPC", "SE", "PRAM", "GREG", "Fay")} | {"k": "k", "df": "df"}
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^(]*\))")


@dataclass(frozen=True)
class FormField:
    """One setting as a form shows it. `key` is its place in the plan, such as design.psu or masking.1.rate."""

    key: str
    help: str
    types: frozenset[Any] = frozenset([str])
    choices: tuple[str, ...] = ()
    default: Any = None
    is_required: bool = False
    names_columns: bool = False

    @property
    def name(self) -> str:
        return self.key.rpartition(".")[2]

    @property
    def title(self) -> str:
        first, *rest = self.name.split("_")
        return " ".join([_ACRONYMS.get(first, first.capitalize()), *(_ACRONYMS.get(word, word) for word in rest)])

    @property
    def is_list(self) -> bool:
        return tuple in self.types and dict not in self.types

    @property
    def is_path(self) -> bool:
        return Path in self.types

    def text(self, value: Any) -> str:
        """Spell a value so that `parse` reads it back."""
        if value is None or value == () or value == {}:
            return ""
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, list | tuple) and self.is_list:
            plain = ", ".join(map(str, value))
            with suppress(UsageError):
                if self.parse(plain) == list(value):
                    return plain
        return spell(value) if isinstance(value, list | tuple | dict) else str(value)

    def parse(self, text: str) -> Any:
        """Return the value that a user typed, or None for nothing. The plan checks it, and words any error."""
        if not (text := text.strip()):
            return None
        if self.types & {tuple, dict} and text.startswith(("[", "{")):
            try:
                return tomllib.loads(f"value = {text}")["value"]
            except tomllib.TOMLDecodeError:
                remedy = 'Close every bracket and put text in quotes, as in ["a", "b"] or {a = 1}.'
                raise SettingError(self.key, "cannot be read.", remedy) from None
        if self.is_list:
            return [self._single(part.strip()) for part in _COMMA_OUTSIDE_BRACKETS.split(text) if part.strip()]
        return self._single(text)

    def _single(self, text: str) -> Any:
        if bool in self.types and text in ("yes", "no"):
            return text == "yes"
        if self.types & {int, float} and re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text):
            return int(text.replace(",", ""))
        for kind in (int, float) if self.types & {int, float} else ():
            with suppress(ValueError):
                return kind(text)
        if self.types & {int, float} and not (self.types & {str, dict} or self.choices):
            raise UsageError(
                f"{text!r} is not a number.", "Write it as 3 or 0.25, with a point for decimals and no % sign."
            )
        return text


TITLE = FormField("title", "The name of the release, for the report.")


def fields_of(section: str, content: Content) -> dict[str, FormField]:
    """Return the fields of a section, such as risk or linked.2, with the defaults of this plan's format."""
    return _fields(section, str(value_at(content, "format_version")))


def field_at(key: str, content: Content) -> FormField:
    """Return the field of a key. The seed has none."""
    section, _, name = key.rpartition(".")
    found = TITLE if key == TITLE.key else fields_of(section, content).get(name)
    if found is None:
        raise SettingError(key, "is not known.", "Reload the page.")
    return found


def typed_section(section: str, content: Content, typed: Mapping[str, str]) -> dict[str, Any]:
    """Return the values that a form gives for a whole section, without those that were left empty."""
    given = {name: field.parse(typed.get(name, "")) for name, field in fields_of(section, content).items()}
    return {name: value for name, value in given.items() if value is not None}


def fields_named_in(text: str, content: Content) -> list[FormField]:
    """Return the fields of the settings that a message names, such as psu_population."""
    words = set(re.findall(r"[a-z]+_[a-z_]+", text))
    sections = (name for name in SECTIONS if name not in REPEATED)
    return [field for section in sections for field in fields_of(section, content).values() if field.name in words]


@cache
def _fields(section: str, version: str) -> dict[str, FormField]:
    name = re.sub(r"\.[1-9]\d*$", "", section)
    if name not in SECTIONS:
        return {}
    own_defaults = next((each for number, each in DEFAULTS.items() if str(number) == version), {}).get(name, {})
    fields = {}
    for key, setting in SECTIONS[name].model_fields.items():
        types = types_of(setting)
        choices = choices_of(setting) + ["yes", "no"] * (bool in types)
        fields[key] = FormField(
            key=f"{section}.{key}",
            help=setting.description or "",
            types=types,
            choices=() if types & {str, int, float, dict} else tuple(choices),
            default=None if setting.is_required() else own_defaults.get(key, setting.get_default()),
            is_required=setting.is_required(),
            names_columns=key in SECTIONS[name].naming_columns,
        )
    return fields
