"""Filling the templates. Everything that comes from a user's file is escaped."""

import re
from collections.abc import Iterable
from functools import cache
from typing import Any

import jinja2
import pandas as pd

from sdcaudit.errors import counted, listing, percent
from sdcaudit.risk.result import about

_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def render(template: str, **values: Any) -> str:
    return _NOT_IN_XML.sub("\ufffd", _environment().get_template(template).render(**values))


def templates_of(package: str) -> jinja2.Environment:
    """Return the templates of a package. They escape every value, and an unknown name is an error."""
    return jinja2.Environment(
        loader=jinja2.PackageLoader(package),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # Folding constants takes longer than it ever saves here.
    )


@cache
def _environment() -> jinja2.Environment:
    environment = templates_of("sdcaudit.report")
    environment.filters |= {"spell": _spell, "rows": _rows, "frame": as_frame, "counted": counted, "listing": listing}
    return environment


def as_frame(entries: Iterable[Any]) -> pd.DataFrame:
    """Return a row for each dataclass, in which empty texts are blanks."""
    return pd.DataFrame(
        [{key: None if value == "" else value for key, value in vars(each).items()} for each in entries]
    )


def _rows(table: Any) -> list[dict[str, Any]]:
    return table.to_dict("records")


def _spell(value: Any, form: str = "") -> str:
    """Spell a table's cell: by a format such as ".2f", as a "share", an expected "count", or to three "digits"."""
    if isinstance(value, list | tuple):
        return ", ".join(map(str, value))
    if pd.isna(value):
        return "–"
    if form == "digits":
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    if form == "yes":
        return "yes" if value else "no"
    return {"share": percent, "count": about}.get(form, lambda each: format(each, form))(value)
