"""Writing Stata, SPSS and SAS transport files, with whatever labels and missing codes each can hold."""

import errno
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.errors import DataError, listing
from sdcaudit.files.formats.fitting import OTHER_FORMAT, RULES, fit_names, fit_values, longest_text, shorten
from sdcaudit.files.formats.labelled_input import reader_for
from sdcaudit.files.formats.transport import Records
from sdcaudit.files.labels import Code, ColumnLabels, Labels, tags_of

# How ReadStat spells the time of writing, and a fixed one to put there, so that the same data gives the same bytes.
_TIMES = {
    "dta": (rb"(?<=<timestamp>\x11).{17}", b"01 Jan 1970 00:00"),
    "sav": (rb"\d\d \w{3} \d{4}:\d\d:\d\d", b"01 Jan 7000:00:00"),
    "xpt": (rb"\d\d[A-Z]{3}\d\d(:\d\d){3}", b"01JAN70:00:00:00"),
}


def write_labelled(path: Path, blocks: Iterator[pd.DataFrame], labels: Labels, kind: str) -> list[str]:
    """Write a dta, sav or xpt file. pyreadstat needs all the rows at once."""
    import pyreadstat

    rules = RULES[kind]
    columns, notes = fit_values(pd.concat(blocks, ignore_index=True), rules)
    names = fit_names(columns, rules)
    frame = pd.DataFrame({names[name]: column for name, column in columns.items()}, copy=False)
    described = {names[name]: item for name, item in labels.items()}
    if renamed := {old: new for old, new in names.items() if old != new}:
        pairs = ", ".join(f"{old} as {new}" for old, new in renamed.items())
        notes.append(f"To suit {rules.program}, columns were renamed: {pairs}.")
        for old, new in renamed.items():
            item = described.get(new, ColumnLabels())
            described[new] = replace(item, label=item.label or old)
    if long := [name for name, item in described.items() if len(item.label.encode()) > rules.label_length]:
        notes.append(f"The labels of {listing(long)} were cut to {rules.program}'s {rules.label_length} bytes.")
    common = {
        "column_labels": {name: shorten(item.label, rules.label_length) for name, item in described.items()},
        "variable_format": _formats(frame, described, rules.program),
    }
    try:
        notes += {"dta": _write_stata, "sav": _write_spss, "xpt": _write_transport}[kind](
            path, frame, described, common
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        _check_whole("Unable to write data" not in str(error))
        raise DataError(
            f"The data cannot be written for {rules.program}: {str(error).rstrip('.')}.",
            f"Mend that, {OTHER_FORMAT}.",
        ) from error
    _fix_times(path, kind)
    return notes


def _write_stata(path: Path, frame: pd.DataFrame, labels: Labels, common: dict[str, Any]) -> list[str]:
    import pyreadstat

    def holds(name: str, code: Code) -> bool:
        is_code = _is_tag(code) and code != "._" if isinstance(code, str) else code == int(code) and abs(code) < 2e9
        return is_code and frame[name].dtype.kind in "if"

    values, notes = _value_labels(labels, holds, "Stata", 32000)
    letters, stored = {}, dict(frame.items())
    for name in frame.columns:
        tags = tags_of(frame[name])
        if (tags == ord("_")).any():
            notes.append(f"Stata has no missing value ._, so it is a plain missing value in {name}.")
        rows = np.flatnonzero(tags >= ord("a"))
        used = {chr(tag) for tag in np.unique(tags[rows])} | {str(c)[1] for c in values.get(name, ()) if _is_tag(c)}
        if used:
            cells = frame[name].to_numpy(dtype=object)
            cells[rows] = [chr(tag) for tag in tags[rows]]
            stored[name], letters[name] = pd.Series(cells), sorted(used)
    values = {
        name: {str(code)[1] if _is_tag(code) else int(code): text for code, text in items.items()}
        for name, items in values.items()
    }
    data = pd.DataFrame(stored, copy=False)
    pyreadstat.write_dta(data, path, version=14, variable_value_labels=values, missing_user_values=letters, **common)
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 12))
        _check_whole(file.read() == b"</stata_dta>")
    return notes


def _write_spss(path: Path, frame: pd.DataFrame, labels: Labels, common: dict[str, Any]) -> list[str]:
    import pyreadstat

    def holds(name: str, code: Code) -> bool:
        return isinstance(code, str) == (frame[name].dtype == object)

    values, notes = _value_labels(labels, holds, "SPSS", 120)
    missing: dict[str, Any] = {
        name: [low if low == high else {"lo": low, "hi": high} for low, high in item.missing if holds(name, low)]
        for name, item in labels.items()
        if item.missing
    }
    pyreadstat.write_sav(frame, path, variable_value_labels=values, missing_ranges=missing, **common)
    try:
        last = reader_for("sav")(path, row_offset=max(0, len(frame) - 1))[0]
    except pyreadstat.ReadstatError:
        last = frame[:0]
    _check_whole(len(last) == min(1, len(frame)))
    if tagged := [name for name, item in labels.items() if item.tagged]:
        notes.append(f"SPSS has no .a to .z, so they are system-missing in {listing(tagged)}. A dta file keeps them.")
    return notes


def _write_transport(path: Path, frame: pd.DataFrame, labels: Labels, common: dict[str, Any]) -> list[str]:
    import pyreadstat

    is_short = (
        all(len(name) <= 8 and longest_text(frame[name]) <= 200 for name in frame.columns)
        and all(len(label.encode()) <= 40 for label in common["column_labels"].values())
        and frame.shape[1] < 10_000
    )
    pyreadstat.write_xport(frame, path, table_name="RELEASE", file_format_version=5 if is_short else 8, **common)
    try:
        records = Records.of(path, writable=True)
    except (EOFError, ValueError):
        raise _cut_short() from None
    _check_whole(records.is_whole and len(records.data) >= len(frame))
    for position, name in enumerate(frame.columns):
        records.set_tags(position, tags_of(frame[name]))
    notes = [] if is_short else ["Long names, labels or text need transport version 8, which SAS reads with %xpt2loc."]
    return notes + _value_labels(labels, lambda name, code: False, "a transport file", 0)[1]


def _value_labels(
    labels: Labels, holds: Callable[[str, Code], bool], program: str, n_bytes: int
) -> tuple[dict[str, dict[Any, str]], list[str]]:
    """Return the value labels that a program can hold, and notes on the others."""
    kept = {
        name: {code: shorten(text, n_bytes) for code, text in item.values.items() if holds(name, code)}
        for name, item in labels.items()
    }
    changed = [name for name, item in labels.items() if kept[name] != dict(item.values)]
    note = f"Value labels of {listing(changed)} that {program} cannot hold were cut or left out."
    return {name: items for name, items in kept.items() if items}, [note] if changed else []


def _formats(frame: pd.DataFrame, labels: Labels, program: str) -> dict[str, str]:
    """Return the input's display formats for numbers. Text and dates get the ones that fit how they are written."""
    return {
        name: item.display[program]
        for name, item in labels.items()
        if program in item.display and frame[name].dtype.kind in "if"
    }


def _is_tag(code: Code) -> bool:
    return isinstance(code, str) and len(code) == 2 and code[0] == "."


def _check_whole(is_whole: bool) -> None:
    """pyreadstat does not always notice a full disk, so each writer looks at the end of its file."""
    if not is_whole:
        raise _cut_short()


def _cut_short() -> OSError:
    return OSError(errno.ENOSPC, "the file was cut short")


def _fix_times(path: Path, kind: str) -> None:
    with path.open("r+b") as file:
        header = re.sub(*_TIMES[kind], file.read(160 if kind != "xpt" else 560))
        file.seek(0)
        file.write(header)
