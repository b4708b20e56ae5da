"""Giving columns the labels and the missing codes of a layout."""

import re
from dataclasses import replace

import pandas as pd

from sdcaudit.errors import DataError, counted
from sdcaudit.files.labels import NO_LABELS, Code, ColumnLabels, as_code, is_tag
from sdcaudit.files.layouts.layout import NUMBER, Layout, as_number
from sdcaudit.files.layouts.sas import format_name
from sdcaudit.files.tables import Table

_A_NUMBER = re.compile(rf"(?=.{{1,40}}$) *[-+]?{NUMBER} *")


def with_labels(table: Table, layout: Layout, layout_name: str) -> Table:
    """Add a layout's labels and missing codes to those of a table that has columns of its own."""
    added = {}
    for name in table.columns:
        own = table.labels.get(name, NO_LABELS)
        if (new := _labels_for(name, own, layout)) != NO_LABELS:
            new = fitted(new, table.read_stored([name], None)[name]) if new.values or new.missing else new
            missing = tuple(dict.fromkeys([*own.missing, *new.missing]))
            added[name] = replace(
                own, label=new.label or own.label, values={**own.values, **new.values}, missing=missing
            )
    if not added:
        cause = f"{layout_name} has labels for none of the data's columns."
        raise DataError(cause, "Check that the two files belong together.")
    note = f"{layout_name} gave labels to {counted(len(added), 'column')}, and changed no value."
    return replace(table, labels={**table.labels, **added}, notes=(*table.notes, note, *layout.notes))


def _labels_for(name: str, own: ColumnLabels, layout: Layout) -> ColumnLabels:
    """Where the layout assigns no value labels, take the format that a SAS file names, or one of the column's name."""
    labels = layout.labels_of(name)
    if labels.values or name.casefold() in layout.uses:
        return labels
    keys = [format_name(own.display["SAS"])] if "SAS" in own.display else [name.casefold(), f"${name.casefold()}"]
    return replace(labels, values=next((layout.value_sets[key] for key in keys if key in layout.value_sets), {}))


def fitted(labels: ColumnLabels, column: pd.Series) -> ColumnLabels:
    """Spell the codes as the column holds them: 1 as 01 in text, and "01" as 1 among numbers."""
    if column.dtype.kind in "biuf":
        values = {_numeric(code): text for code, text in labels.values.items()}
        ranges = [(_numeric(low), _numeric(high)) for low, high in labels.missing]
        return replace(
            labels,
            values={code: text for code, text in values.items() if not isinstance(code, str) or is_tag(code)},
            missing=tuple(pair for pair in ranges if not any(isinstance(end, str) for end in pair)),
        )
    numbers = {text: _numeric(text) for text in column.dropna().unique() if isinstance(text, str)}
    values = {text: labels.values[number] for text, number in numbers.items() if number in labels.values}
    values |= {code.strip(): text for code, text in labels.values.items() if isinstance(code, str)}
    codes = [text for text, number in numbers.items() if not is_tag(number) and labels.is_missing(number)]
    codes += [low.strip() for low, _ in labels.missing if isinstance(low, str)]
    return replace(labels, values=values, missing=tuple((code, code) for code in dict.fromkeys(codes)))


def _numeric(code: Code) -> Code:
    if isinstance(code, str):
        return as_number(code.strip()) if _A_NUMBER.fullmatch(code) else code
    return as_code(code)
