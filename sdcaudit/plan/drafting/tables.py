"""The tables that a draft is about: the layout beside a fixed-width file, and each type of record in it."""

import re
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sdcaudit.files.source import ReadOptions, Source, open_source
from sdcaudit.plan.drafting.draft import draft_text
from sdcaudit.plan.drafting.guesses import Guesses, guess_columns
from sdcaudit.plan.plan_file import relative_path
from sdcaudit.results import jsonable


def draft_for(data: pd.DataFrame | str | PathLike[str], reading: ReadOptions, folder: Path) -> str:
    """Return the text of a first plan that is to lie in `folder`."""
    file = Path(data).expanduser() if isinstance(data, str | PathLike) else None
    reading, other_types = with_layout(file, reading) if file else (reading, [])
    source = open_source(data, reading)
    guesses, linked = guess_columns(source), []
    for code in other_types:
        own = ReadOptions(layout=reading.layout, encoding=reading.encoding, record_type=code)
        guesses, section = _with_linked(
            guesses, source, open_source(data, own), "records_" + re.sub(r"\W", "", code, flags=re.ASCII)
        )
        linked += [section | _spelled(file, own, folder)] if section else []
    return draft_text(guesses, _spelled(file, reading, folder), linked)


def with_layout(file: Path, reading: ReadOptions) -> tuple[ReadOptions, list[str]]:
    """Add the layout that lies beside a file. Of mixed records, take the first type, and return the others."""
    from sdcaudit.files.layouts.finding import find_layout, record_types  # Only init needs these parsers.

    layout = reading.layout or find_layout(file)
    types = list(record_types(layout.expanduser(), file)) if layout and not reading.record_type else []
    first = types[0] if types else reading.record_type
    return reading.model_copy(update={"layout": layout, "record_type": first}), types[1:]


def _spelled(file: Path | None, reading: ReadOptions, folder: Path) -> dict[str, Any]:
    settings = ({"file": file} if file else {}) | reading.model_dump(exclude_defaults=True)
    return {
        key: relative_path(value.expanduser(), folder) if isinstance(value, Path) else jsonable(value)
        for key, value in settings.items()
    }


def _with_linked(guesses: Guesses, main: Source, table: Source, name: str) -> tuple[Guesses, dict[str, Any]]:
    """Return the guesses with what a further table adds to them, and the table's section of the plan."""
    if not (ids := _joining_columns(main, table)):
        fault = f"No column joins {name} to the main records, so they are left out. Add a [[linked]] section for them."
        return replace(guesses, faults=[*guesses.faults, fault]), {}
    own = guess_columns(table)
    weight, identifiers = own.roles["weight"].name, [each for each in own.identifiers if each.column not in ids]
    section = {
        "name": name,
        "id": ids,
        "weight": weight if weight not in main.columns else None,
        "renumber": [column for column in own.ids if column not in main.columns],
    }
    # The keys must meet in one row, so they come from one further table at most.
    keys = [key for key in own.keys if key not in main.columns] if {*guesses.keys} <= {*main.columns} else []
    guesses = replace(
        guesses,
        keys=guesses.keys + keys,
        missing_codes=guesses.missing_codes + [each for each in own.missing_codes if each.rpartition("=")[0] in keys],
        identifiers=guesses.identifiers + [replace(each, column=f"{name}.{each.column}") for each in identifiers],
        faults=guesses.faults + [f"In {name}: {fault}" for fault in own.faults],
    )
    return guesses, {key: value for key, value in section.items() if value}


def _joining_columns(main: Source, table: Source) -> list[str]:
    """Return the fewest shared columns that name one main record for each row of the table."""
    shared = [name for name in table.columns if name in main.columns]
    first, second = main.read(shared), table.read(shared)
    fit = [name for name in shared if second[name].isin(first[name].dropna()).all()]
    fit.sort(key=lambda name: (first[name].dtype.kind == "f", -first[name].nunique()))
    return next((fit[:count] for count in range(1, len(fit) + 1) if not first.duplicated(fit[:count]).any()), [])
