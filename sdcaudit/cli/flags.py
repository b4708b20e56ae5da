"""A command's flags, made from the settings that they stand for, so that flags, calls and plans cannot drift apart."""

import inspect
import re
from typing import Annotated, Any

import typer
from pydantic.fields import FieldInfo

from sdcaudit.columns import split_names
from sdcaudit.masking.step import OPTIONS
from sdcaudit.plan.plan import SECTIONS
from sdcaudit.settings import SettingError, choices_of, types_of

_PANELS = {
    "design": "The sample design",
    "existing": "The published weights",
    "masking": "Masking",
    "replication": "Replicate weights",
    "weighting": "Weighting, redone in every replicate",
    "release": "The public file",
    "series": "Earlier releases",
    "attack": "Intruders",
    "risk": "Risk",
    "protection": "Protection",
    "precision": "Precision",
    "data": "Reading the file",
}
# What most people need comes before the panels.
_FIRST = split_names("weight, stratum, psu, method, replicates, truth, keys, k, rake, drop, renumber, format")
# Where a flag differs from the plan's key of the same name.
_HELP = {
    "decimal": "The decimal mark of numbers stored as text: '.' or ','.",
    "truth": "The true [STRATUM,]PSU columns. They are used for scoring only.",
    "totals": "A table of control totals, with the columns margin, level and total. Default: the full sample's.",
    "variables": "Columns whose means or proportions count. A swap steers these, and is priced on all. Default: all.",
    "domain_weights": "Weights for the weighted objective, as in all=2,region=1. Other domains get 1.",
}
_METAVARS = {
    "truth": "COLS",
    "follows": "DIRS",
    "totals": "FILE",
    "statistics": "TEXT",
    "high_risk": "PSUS",
    "missing_codes": "CODES",
    "encoding": "NAME",
    "delimiter": "CHAR",
    "decimal": "CHAR",
    "sheet": "NAME",
    "record_type": "CODE",
    "psu_population": "N|COL",
    "bounds": "LOW,HIGH",
    "rscales": "X,X,...",
    "domain_weights": "NAME=X",
}
_ONE_RULE_EACH = ("recode", "top_code", "bottom_code", "round", "impossible")


def option(name: str, kind: Any, default: Any, *declarations: str, **details: Any) -> inspect.Parameter:
    """Return a parameter that typer reads as an option."""
    annotation = Annotated[kind, typer.Option(*declarations, **details)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def flags_for(routes: dict[str, tuple[str, str]]) -> list[inspect.Parameter]:
    """Return a flag for each option, grouped by section. Values pass on as text; the settings check them."""
    ordered = sorted(routes.items(), key=lambda route: (list(_PANELS).index(route[1][0]), _panel(*route[1])))
    return [
        _flag(name, section, SECTIONS[section].model_fields.get(key, FieldInfo())) for name, (section, key) in ordered
    ]


def option_value(name: str, given: Any) -> Any:
    """Turn what was typed into what the library takes. A list that is given twice is joined."""
    if not isinstance(given, list):
        return given
    if not given or name in _ONE_RULE_EACH:
        return given or None
    text = ",".join(given)
    if name in ("bounds", "rscales"):
        return text.split(",")
    if name == "domain_weights":
        if not all("=" in pair for pair in text.split(",")):
            raise SettingError(name, f"cannot be {text!r}.", "Write each weight as NAME=NUMBER.")
        return dict(pair.rsplit("=", 1) for pair in text.split(","))
    return text


def _flag(name: str, section: str, field: FieldInfo) -> inspect.Parameter:
    kinds, spelled = types_of(field), name.replace("_", "-")
    choices = choices_of(field)
    text = _HELP.get(name, field.description or "")
    if name not in _HELP and not {*choices} <= {*re.findall(r"[\w-]+", text)}:
        text += f" One of: {', '.join(f'`{choice}`' for choice in choices)}."
    if isinstance(field.default, str | int | float) and not isinstance(field.default, bool):
        text += f" Default: {field.default}."
    panel = None if name in _FIRST else _panel(section, name)
    details = {"help": text.replace("*", r"\*"), "rich_help_panel": panel, "show_default": False}
    if bool in kinds:
        return option(name, bool | None, None, f"--{spelled}/--no-{spelled}", **details)
    is_list = name != "totals" and bool(kinds & {tuple, dict})
    is_required = field.is_required() and field.annotation is not None
    metavar = _METAVARS.get(name) or ("RULE" if name in _ONE_RULE_EACH else _metavar(kinds, is_list, bool(choices)))
    kind = list[str] | None if is_list else str | None
    return option(
        name, kind, inspect.Parameter.empty if is_required else None, f"--{spelled}", metavar=metavar, **details
    )


def _panel(section: str, key: str) -> str:
    takers = [method for method, options in OPTIONS.items() if key in options] if section == "masking" else []
    return f"Masking by {', '.join(takers)}" if takers else _PANELS[section]


def _metavar(kinds: frozenset[Any], is_list: bool, has_choices: bool) -> str:
    if is_list or has_choices:
        return "COLS" if is_list else "NAME"
    return "N" if int in kinds else "X" if float in kinds else "COL" if str in kinds else "FILE"
