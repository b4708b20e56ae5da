"""Values that were taken out of a column, and live on elsewhere in the table."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.columns import label_text
from sdcaudit.files.labels import NO_LABELS
from sdcaudit.protection.quoted_values import has_telling_digits, taken_out, without_quotes
from sdcaudit.protection.verifying.table import Promise, WrittenTable, spelled

_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
_MOST_COMPARED = 20_000
# Short numbers also agree by chance. They count if most of a column's agree, at least so many, and few of strangers'.
_FEWEST_AGREEING = 3


def in_other_columns(table: WrittenTable) -> Iterator[Promise]:
    """No other column may show, in the same record, a number that has gone from its own or was that record's alone."""
    for name in table.named(table.rules.numeric):
        column = table.coded(table.original, name)
        true, shown = column.numbers(), table.shown(name).numbers()
        is_telling = ~np.isin(true, shown) | (table.n_owners(column.codes) == 1)
        rows = np.flatnonzero(~np.isnan(true) & (true != shown) & is_telling)
        rows = rows[np.argsort(-np.abs(true[rows]), kind="stable")[:_MOST_COMPARED]]
        others = (other for other, dtype in table.others.dtypes.items() if other != name and dtype.kind in "iuf")
        counts = {str(other): _n_repeated(true[rows], table.others[other].take(rows)) for other in others}
        leaks = tuple(other for other, count in counts.items() if count)
        yield Promise(name, "no other column repeats a value that was taken out", sum(counts.values()), leaks)


def _n_repeated(hidden: FloatArray, column: pd.Series) -> int:
    """Count the records in which the column shows the hidden number, beyond what chance explains."""
    values = column.to_numpy(dtype=np.float64, na_value=np.nan)
    same = hidden[hidden == values]
    by_chance = int((hidden == values[np.random.default_rng(0).permutation(len(values))]).sum())
    if len(same) >= max(_FEWEST_AGREEING, np.count_nonzero(np.nan_to_num(values)) / 2, 2 * by_chance):
        return len(same)
    return sum(map(has_telling_digits, same))


def in_labels(table: WrittenTable) -> Iterator[Promise]:
    """No value that was taken out of a column may live on in its labels or its categories."""
    rules = table.rules
    ruled = " ".join(map(str, (rules.recode, rules.top_code, rules.bottom_code, rules.round)))
    for name in table.named([*table.protection.changed]):
        new, old = (labels.get(name, NO_LABELS) for labels in (table.labels, table.original_labels))
        after, true = table.written[name], table.coded(table.original, name)
        named = [label_text(code) for code in new.values if not new.is_missing(code)]
        named += [label_text(value) for value in after.cat.categories] if after.dtype == "category" else []
        named += sorted(_numbers_in(*new.values.values()) - _numbers_in(ruled, *old.values.values()))
        gone = {*spelled(true.values)} - {*spelled(table.coded(table.written, name).values)} if named else set()
        n_broken = len({*named} & gone - {label_text(code) for code in table.protection.value_labels.get(name, ())})
        if table.labels:
            numbers = taken_out(true.numbers(), table.shown(name).numbers())
            n_broken += len(without_quotes(table.labels, {name: numbers}))
        yield Promise(name, "no label or category spells a value that was taken out", n_broken)


def _numbers_in(*texts: str) -> set[str]:
    return {label_text(float(number)) for text in texts for number in _NUMBER.findall(text)}
