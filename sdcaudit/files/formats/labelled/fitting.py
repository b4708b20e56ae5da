"""Fitting names, values and labels to what Stata, SPSS or SAS can hold. What has to change is reported or refused."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sdcaudit.columns import describe_rows, label_text
from sdcaudit.columns.conventions import unaccented
from sdcaudit.errors import DataError, listing
from sdcaudit.files.labels import Code, ColumnLabels, is_tag
from sdcaudit.files.outgoing import Outgoing
from sdcaudit.files.values.arrow import decoded, exact_numbers, is_text, texts_of
from sdcaudit.files.values.times import Clock, Times, clock_of, counts_time, microseconds_of, unconverted_note

OTHER_FORMAT = "or choose --format parquet or csv"

_NOTES = {
    "text": "{program} has no type that holds {names} exactly, so the values are text there.",
    "label": "The labels of {names} were cut to the length that {program} allows.",
    "rounded": "{program} holds the times in {names} only to a few microseconds.",
}


@dataclass(frozen=True)
class ProgramLimits:
    """A program's limits. `smallest` and `largest` bound a number's size.

    `forbidden` matches the characters that no name may have, and `reserved` the whole names that no column may have.
    Lengths are in bytes of UTF-8, but those of names and labels in characters where the program `counts_characters`.
    """

    program: str
    forbidden: str
    name_length: int
    reserved: str
    ignores_case: bool
    text_length: int
    label_length: int
    counts_characters: bool = False
    smallest: float = 0.0
    largest: float = np.inf

    def shorten(self, text: str, length: int) -> str:
        return text[:length] if self.counts_characters else shorten(text, length)


def fit_table(table: Outgoing, limits: ProgramLimits) -> tuple[Outgoing, list[str]]:
    """Return the table with the program's names, and columns of plain numbers or text alone. Return notes too."""
    names = _fit_names(table, limits)
    columns, labels = {}, {}
    noted: dict[str, list[str]] = defaultdict(list)
    for old, new in names.items():
        columns[new], item, remark = _fit_column(old, decoded(table.columns[old]), table.labels[old], limits)
        label = item.label or (old if old != new else "")
        labels[new] = replace(item, label=limits.shorten(label, limits.label_length))
        noted[remark].append(old)
        noted["label" if labels[new].label != label else ""].append(old)
    notes = [
        note.format(program=limits.program, names=listing(noted[key])) for key, note in _NOTES.items() if noted[key]
    ]
    if renamed := [f"{old} as {new}" for old, new in names.items() if old != new]:
        notes.append(f"To suit {limits.program}, columns were renamed: {', '.join(renamed)}.")
    return replace(table, columns=columns, labels=labels), notes + unconverted_note(noted["numbers"])


def shorten(text: str, n_bytes: int) -> str:
    """Cut text to a length in bytes, between characters."""
    return text.encode()[:n_bytes].decode(errors="ignore")


def longest_text(column: pa.Array) -> int:
    """Return the bytes of the longest text in a column, and 0 for a column of numbers."""
    return (pc.max(pc.binary_length(column)).as_py() or 0) if is_text(column.type) else 0


def lost_labels(table: Outgoing, kept: dict[str, dict[Code, str]], program: str) -> list[str]:
    """Return a note on the value labels that are not `kept` as they were."""
    changed = [name for name, item in table.labels.items() if kept.get(name, {}) != dict(item.values)]
    return [f"Value labels of {listing(changed)} that {program} cannot hold were cut or left out."] if changed else []


def _fit_names(table: Outgoing, limits: ProgramLimits) -> dict[str, str]:
    """Return the name that each column will have. A weight keeps its own, because the variance file gives it."""
    fitted = {name: _fit_name(name, limits) for name in table.names}
    for name in (name for each in table.weights for name in (each.weight, *each.names)):
        if fitted[name] != name:
            raise DataError(
                f"{limits.program} cannot have a column named {name}.",
                f"Rename the weight, to {fitted[name][:20]} for instance, {OTHER_FORMAT}.",
            )
    keys = {name: new.casefold() if limits.ignores_case else new for name, new in fitted.items()}
    counts = Counter(keys.values())
    if alike := [name for name, key in keys.items() if counts[key] > 1]:
        raise DataError(
            f"For {limits.program}, the columns {listing(alike)} would not have names of their own.",
            f"Rename them, {OTHER_FORMAT}.",
        )
    return {name: fitted[name] for name in table.columns}


def _fit_name(name: str, limits: ProgramLimits) -> str:
    if re.search(limits.forbidden, name):
        name = re.sub(limits.forbidden, "_", unaccented(name))
    if not name or name[0].isdigit() or re.fullmatch(limits.reserved, name):
        name = f"v{name}" if name.startswith("_") else f"v_{name}"
    return limits.shorten(name, limits.name_length)


def _fit_column(
    name: str, column: pa.Array, labels: ColumnLabels, limits: ProgramLimits
) -> tuple[pa.Array, ColumnLabels, str]:
    """Return a column, its labels, and the key of a note on it."""
    is_native = limits.program in labels.display and not pa.types.is_temporal(column.type)
    if not is_native and (times := microseconds_of(column, labels)):
        is_finer_than_ms = pa.types.is_temporal(column.type) and (times.microseconds % 1000 > 0).any()
        return *_fit_times(column, labels, times, limits.program), "rounded" if is_finer_than_ms else ""
    numbers = exact_numbers(column)
    if numbers is None:
        remark = "" if is_text(column.type) or pa.types.is_null(column.type) else "text"
        return _fit_text(name, column, limits), _for_text(labels), remark
    size = np.abs(numbers)
    if (bad := (size >= limits.largest) | ((size > 0) & (size < limits.smallest))).any():
        raise DataError(
            f"Column {name} holds {numbers[bad][0]}, which {limits.program} cannot store ({describe_rows(bad)}).",
            f"Replace such values, {OTHER_FORMAT}.",
        )
    column = pa.array(numbers) if pa.types.is_decimal(column.type) else column
    return column, labels, "numbers" if counts_time(labels) and not is_native else ""


def _fit_times(column: pa.Array, labels: ColumnLabels, times: Times, program: str) -> tuple[pa.Array, ColumnLabels]:
    """Count times as the program does. Missing values keep their tags, and labelled codes are converted too."""
    old, stored = clock_of(labels), exact_numbers(column)
    clock = Clock(program, old.kind if old else times.kind)
    numbers = clock.to_numbers(times.microseconds)

    def converted(code: Code) -> Code:
        if old is None or old == clock or isinstance(code, str):
            return code
        return float(clock.to_numbers(old.to_microseconds(np.array(float(code)))))

    return pa.array(numbers if stored is None else np.where(np.isnan(stored), stored, numbers)), replace(
        labels,
        values={converted(code): text for code, text in labels.values.items()},
        missing=tuple((converted(low), converted(high)) for low, high in labels.missing),
        display=labels.display if old == clock else {program: clock.usual_format},
        storage="",
    )


def _fit_text(name: str, column: pa.Array, limits: ProgramLimits) -> pa.Array:
    texts = texts_of(column).fill_null("")  # These programs know no missing text but the empty one.
    too_long = pc.greater(pc.binary_length(texts), limits.text_length)
    faults = {
        f"of more than {limits.text_length:,} bytes": too_long,
        "with a zero byte": pc.match_substring(texts, "\0"),
    }
    for fault, marks in faults.items():
        if marks.true_count:
            rows = describe_rows(marks.to_numpy(zero_copy_only=False))
            raise DataError(
                f"Column {name} holds text {fault}, which cannot be written for {limits.program} ({rows}).",
                f"Mend it or leave the column out, {OTHER_FORMAT}.",
            )
    return texts


def _for_text(labels: ColumnLabels) -> ColumnLabels:
    """Spell the codes of a column that has become text."""

    def spelled(code: Code) -> str:
        return code if isinstance(code, str) else label_text(code)

    values = {spelled(code): text for code, text in labels.values.items() if not is_tag(code)}
    codes = [spelled(low) for low, high in labels.missing if low == high]
    return replace(labels, values=values, missing=tuple((code, code) for code in codes))
