"""Giving columns the labels and the missing codes of a layout."""

import math
import re
from dataclasses import replace

import pandas as pd

from sdcaudit.errors import DataError, counted
from sdcaudit.files.labels import NO_LABELS, Code, ColumnLabels, is_tag
from sdcaudit.files.layouts.layout import Layout, as_number
from sdcaudit.files.layouts.sas import format_name
from sdcaudit.files.layouts.statements import NUMBER
from sdcaudit.files.tables import Table

_A_NUMBER = re.compile(rf"(?=.{{1,40}}$) *[-+]?{NUMBER} *")


def add_labels(table: Table, layout: Layout, layout_name: str) -> None:
    """Label a file that has columns of its own. A SAS file's formats name their value labels."""
    labels, n_labelled = dict(table.labels), 0
    for name in table.columns:
        own, said = labels.get(name, NO_LABELS), layout.labels_of(name)
        if not said.values and name.casefold() not in layout.uses:
            # Without a word on which column uses it, a format is for the column of its own name.
            keys = (
                [format_name(own.display["SAS"])] if "SAS" in own.display else [name.casefold(), f"${name.casefold()}"]
            )
            said = replace(said, values=next((layout.value_sets[key] for key in keys if key in layout.value_sets), {}))
        if said != NO_LABELS:
            said = fitted(said, table.read([name])[name]) if said.values or said.missing else said
            missing = tuple(dict.fromkeys([*own.missing, *said.missing]))
            labels[name] = replace(
                own, label=said.label or own.label, values={**own.values, **said.values}, missing=missing
            )
            n_labelled += 1
    if not n_labelled:
        raise DataError(
            f"{layout_name} has labels for none of the data's columns.", "Check that the two files belong together."
        )
    table.labels = labels
    table.notes += (
        f"{layout_name} gave labels to {counted(n_labelled, 'column')}, and changed no value.",
        *layout.notes,
    )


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
    return int(code) if math.isfinite(code) and code == int(code) and abs(code) < 2**53 else code
