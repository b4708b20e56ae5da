"""Fitting names, values and labels to what Stata, SPSS or SAS can hold. What has to change is reported or refused."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sdcaudit.arrays import FloatArray
from sdcaudit.columns import describe_rows, label_text
from sdcaudit.columns.conventions import unaccented
from sdcaudit.errors import DataError, listing
from sdcaudit.files.labels import Code, ColumnLabels, is_tag
from sdcaudit.files.outgoing import Outgoing, counts_time, time_notes
from sdcaudit.files.values.arrow import decoded, exact_numbers, is_text, texts_of
from sdcaudit.files.values.times import Clock, clock_of, microseconds_of

OTHER_FORMAT = "or choose --format parquet or csv"

_NOTES = {
    "text": "{program} has no type that holds {names} exactly, so the values are text there.",
    "label": "The labels of {names} were cut to the length that {program} allows.",
    "rounded": "{program} holds the times in {names} only to a few microseconds.",
}


@dataclass(frozen=True)
class Rules:
    """A program's limits. `smallest` and `largest` bound a number's size.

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


def fit_table(table: Outgoing, rules: Rules) -> tuple[Outgoing, list[str]]:
    """Return the table with the program's names, and columns of plain numbers or text alone. Return notes too."""
    names = _fit_names(table, rules)
    columns, labels = {}, {}
    noted: dict[str, list[str]] = defaultdict(list)
    for old, new in names.items():
        columns[new], item, remark = _fit_column(old, decoded(table.columns[old]), table.labels[old], rules)
        label = item.label or (old if old != new else "")
        labels[new] = replace(item, label=rules.shorten(label, rules.label_length))
        noted[remark].append(old)
        noted["label" if labels[new].label != label else ""].append(old)
    notes = [
        note.format(program=rules.program, names=listing(noted[key])) for key, note in _NOTES.items() if noted[key]
    ]
    if renamed := [f"{old} as {new}" for old, new in names.items() if old != new]:
        notes.append(f"To suit {rules.program}, columns were renamed: {', '.join(renamed)}.")
    return replace(table, columns=columns, labels=labels), notes + time_notes(noted["numbers"])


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


def _fit_names(table: Outgoing, rules: Rules) -> dict[str, str]:
    """Return the name that each column will have. A weight keeps its own, because the variance file gives it."""
    fitted = {name: _fit_name(name, rules) for name in table.names}
    for name in (name for each in table.weights for name in (each.weight, *each.names)):
        if fitted[name] != name:
            raise DataError(
                f"{rules.program} cannot have a column named {name}.",
                f"Rename the weight, to {fitted[name][:20]} for instance, {OTHER_FORMAT}.",
            )
    keys = {name: new.casefold() if rules.ignores_case else new for name, new in fitted.items()}
    counts = Counter(keys.values())
    if alike := [name for name, key in keys.items() if counts[key] > 1]:
        raise DataError(
            f"For {rules.program}, the columns {listing(alike)} would not have names of their own.",
            f"Rename them, {OTHER_FORMAT}.",
        )
    return {name: fitted[name] for name in table.columns}


def _fit_name(name: str, rules: Rules) -> str:
    if re.search(rules.forbidden, name):
        name = re.sub(rules.forbidden, "_", unaccented(name))
    if not name or name[0].isdigit() or re.fullmatch(rules.reserved, name):
        name = f"v{name}" if name.startswith("_") else f"v_{name}"
    return rules.shorten(name, rules.name_length)


def _fit_column(name: str, column: pa.Array, labels: ColumnLabels, rules: Rules) -> tuple[pa.Array, ColumnLabels, str]:
    """Return a column, its labels, and the key of a note on it."""
    is_native = rules.program in labels.display and not pa.types.is_temporal(column.type)
    if not is_native and (times := microseconds_of(column, labels)):
        is_fine = pa.types.is_temporal(column.type) and (times[1] % 1000 > 0).any()
        return *_on_clock(column, labels, Clock(rules.program, times[0]), times[1]), "rounded" if is_fine else ""
    numbers = exact_numbers(column)
    if numbers is None:
        remark = "" if is_text(column.type) or pa.types.is_null(column.type) else "text"
        return _fit_text(name, column, rules), _for_text(labels), remark
    size = np.abs(numbers)
    if (bad := (size >= rules.largest) | ((size > 0) & (size < rules.smallest))).any():
        raise DataError(
            f"Column {name} holds {numbers[bad][0]}, which {rules.program} cannot store ({describe_rows(bad)}).",
            f"Replace such values, {OTHER_FORMAT}.",
        )
    column = pa.array(numbers) if pa.types.is_decimal(column.type) else column
    return column, labels, "numbers" if counts_time(labels) and not is_native else ""


def _on_clock(
    column: pa.Array, labels: ColumnLabels, clock: Clock, microseconds: FloatArray
) -> tuple[pa.Array, ColumnLabels]:
    """Count times as a program does. Missing values keep their tags, and labelled codes go along."""
    old, stored = clock_of(labels), exact_numbers(column)
    clock = clock._replace(kind=old.kind) if old else clock
    numbers = clock.to_numbers(microseconds)

    def moved(code: Code) -> Code:
        if old is None or old == clock or isinstance(code, str):
            return code
        return float(clock.to_numbers(old.to_microseconds(np.array(float(code)))))

    return pa.array(numbers if stored is None else np.where(np.isnan(stored), stored, numbers)), replace(
        labels,
        values={moved(code): text for code, text in labels.values.items()},
        missing=tuple((moved(low), moved(high)) for low, high in labels.missing),
        display=labels.display if old == clock else {clock.program: clock.usual_format},
        storage="",
    )


def _fit_text(name: str, column: pa.Array, rules: Rules) -> pa.Array:
    texts = texts_of(column).fill_null("")  # These programs know no missing text but the empty one.
    too_long = pc.greater(pc.binary_length(texts), rules.text_length)
    faults = {
        f"of more than {rules.text_length:,} bytes": too_long,
        "with a zero byte": pc.match_substring(texts, "\0"),
    }
    for fault, marks in faults.items():
        if marks.true_count:
            rows = describe_rows(marks.to_numpy(zero_copy_only=False))
            raise DataError(
                f"Column {name} holds text {fault}, which cannot be written for {rules.program} ({rows}).",
                f"Mend it or leave the column out, {OTHER_FORMAT}.",
            )
    return texts


def _for_text(labels: ColumnLabels) -> ColumnLabels:
    """Spell the codes of a column that has become text."""
    values = {code if isinstance(code, str) else label_text(code): text for code, text in labels.values.items()}
    missing = [
        (low, low) if isinstance(low, str) else (label_text(low),) * 2 for low, high in labels.missing if low == high
    ]
    return replace(
        labels, values={code: text for code, text in values.items() if not is_tag(code)}, missing=tuple(missing)
    )
