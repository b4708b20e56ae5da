"""Write what follows from the settings: the tables that end cli.md and plan.md, and the types of the keywords.

A test checks that they are current.
"""

import inspect
import json
import os
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from sdcaudit import api
from sdcaudit.cli.commands import CALLS
from sdcaudit.plan.options import ROUTES
from sdcaudit.plan.plan import REPEATED, SECTIONS
from sdcaudit.settings import choices_of

MARK = "<!-- The rest is written by `python docs/make_reference.py`. -->\n"
KEYWORDS_HEAD = '''\
"""The keywords of the public calls, for editors and type checkers. Written by `python docs/make_reference.py`."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Literal, TypedDict

import pandas as pd
'''


def plan_tables() -> str:
    lines = []
    for name, section in SECTIONS.items():
        heading = f"[[{name}]]" if name in REPEATED else f"[{name}]"
        lines += ["", f"### `{heading}`", "", "| Key | Default | Meaning |", "|---|---|---|"]
        for key, field in section.model_fields.items():
            default = "required" if field.is_required() else ""
            if not default and field.default not in (None, (), {}):
                default = f"`{json.dumps(field.default)}`"
            meaning = (field.description or "").replace("*", r"\*")
            if choices := choices_of(field):
                meaning += f" Choose from {', '.join(f'`{choice}`' for choice in choices)}."
            lines.append(f"| `{key}` | {default} | {meaning} |")
    return "\n".join(lines) + "\n"


def flag_tables() -> str:
    lines = []
    for command, routes in ROUTES.items():
        lines += ["", f"### `{command}`", "", "| Section of the plan | Flags |", "|---|---|"]
        for section in dict.fromkeys(section for section, _ in routes.values()):
            flags = [f"`--{flag.replace('_', '-')}`" for flag, route in routes.items() if route[0] == section]
            lines.append(f"| [{section}](plan.md#{section}) | {', '.join(flags)} |")
    return "\n".join(lines) + "\n"


def kinds_of(annotation: Any) -> list[Any]:
    """Return the alternatives of a union, without what is annotated on them."""
    if get_origin(annotation) is Annotated:
        return kinds_of(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [kind for part in get_args(annotation) for kind in kinds_of(part)]
    return [annotation]


def keyword_type(name: str, section: str, key: str) -> str:
    """Spell what a keyword takes. Choices are offered to an editor, and any text is left to the settings to check."""
    field = SECTIONS[section].model_fields.get(key)
    spelled = []
    for kind in kinds_of(field.annotation) if field else [tuple[str, ...]]:
        if get_origin(kind) is Literal:
            spelled += [f"Literal[{', '.join(map(json.dumps, get_args(kind)))}]", "str"]
        elif get_origin(kind) is tuple:
            spelled += ["str", "Sequence[str]" if get_args(kind)[0] is str else "Sequence[Any]"]
        elif get_origin(kind) is dict:
            spelled += ["str", "Sequence[str]", "Mapping[str, Any]"]
        elif kind is not type(None):
            spelled.append("str | PathLike[str]" if issubclass(kind, os.PathLike) else kind.__name__)
    tables = ["PathLike[str]", "pd.DataFrame"] if name == "totals" else []
    return " | ".join(dict.fromkeys([*spelled, *tables, "None"]))


def keyword_types() -> str:
    reading = {name: route for name, route in ROUTES["attack"].items() if route[0] == "data"}
    design = {name: ("design", name) for name in SECTIONS["design"].model_fields}
    calls = {name: (CALLS[name], routes) for name, routes in ROUTES.items()}
    calls = {"init": (api.draft_plan, reading), "design": (api.survey_design, design)} | calls
    lines = [KEYWORDS_HEAD]
    for title, (call, routes) in calls.items():
        # Every command reads a file, and so takes the keywords of init.
        base, inherited = ("InitKeywords", reading) if title in ROUTES else ("TypedDict", {})
        lines += ["", f"class {title.capitalize()}Keywords({base}, total=False):"]
        named = {*inspect.signature(call).parameters, *inherited}
        lines += [f"    {name}: {keyword_type(name, *route)}" for name, route in routes.items() if name not in named]
        lines.append("")
    return "\n".join(lines)


def pages() -> dict[Path, str]:
    """Return each page as it should be."""
    tables = {Path(__file__).with_name("plan.md"): plan_tables(), Path(__file__).with_name("cli.md"): flag_tables()}
    made = {path: path.read_text(encoding="utf-8").split(MARK)[0] + MARK + text for path, text in tables.items()}
    return made | {Path(__file__).parents[1] / "sdcaudit" / "keywords.py": keyword_types()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
