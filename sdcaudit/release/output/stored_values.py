"""A release's values as the input stored them. Only the cells that a step changed take the step's value."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from sdcaudit.arrays import BoolArray
from sdcaudit.columns import describe_rows, label_text
from sdcaudit.columns.meaning import Meaning, in_order
from sdcaudit.errors import DataError
from sdcaudit.files.formats.registry import WRITABLE
from sdcaudit.files.labels import NO_LABELS, ColumnLabels, tag_names, tags_of
from sdcaudit.files.source import Source
from sdcaudit.files.values.analysis import for_analysis, for_release
from sdcaudit.files.values.arrow import decoded, exact_numbers, texts_of, to_arrow, to_series
from sdcaudit.files.values.comparing import differences
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.results import Progress

_MANY_VALUES = 50_000_000
"""From about 400 MB of values on, a second copy of the integer columns is worth avoiding."""


@dataclass
class Stored:
    """The released `columns` with their `labels`, and the number of values that steps `changed` or added in each.

    `types` names the integer type of columns that are held as floats, to share their memory with the analysis.
    """

    columns: dict[str, pd.Series] = field(default_factory=dict)
    labels: dict[str, ColumnLabels] = field(default_factory=dict)
    changed: dict[str, int] = field(default_factory=dict)
    types: dict[str, pa.DataType] = field(default_factory=dict)

    def missing_codes(self, meanings: Mapping[str, Meaning]) -> dict[str, tuple[str, ...]]:
        """Return the values in each column that stand for "no answer". Not every file format can mark them so.

        These are SPSS's user-missing values, the tags .a to .z, and the codes that the plan or a label calls missing.
        """
        found = {}
        for name, column in self.columns.items():
            own, called = self.labels[name], meanings[name].missing_codes if name in meanings else ()
            values = column.dropna().drop_duplicates().tolist() if own.missing or called else []
            codes = [
                x for x in values if label_text(x) in called or (isinstance(x, int | float | str) and own.is_missing(x))
            ]
            tags = np.unique(tags_of(column)) if own.tagged else np.zeros(0, dtype=np.uint8)
            if spelled := (*in_order(map(label_text, codes)), *tag_names(tags[tags > 0])):
                found[name] = spelled
        return found


def as_stored(release: Release, study: Study, progress: Progress) -> Stored:
    """Read the input again, and put the steps' changes into it. A difference that no step accounts for is an error."""
    data, protection, source = release.data, study.protection, study.source
    assert source is not None
    protected, relabelled = (protection.changed, protection.labels) if protection else ({}, {})
    replaced = release.changed | (set(data.columns) - set(source.columns))
    stored = Stored({name: data[name] for name in data.columns})
    for name in (name for name in data.columns if name in replaced):
        old = source.labels.get(name, NO_LABELS)
        is_weight = name in (release.weight, *release.extra) and data[name].dtype.kind == "f"
        plain = ColumnLabels(old.label, measure=old.measure, display=old.display if is_weight else {})
        labels = relabelled.get(name, plain) if name not in source.columns else plain
        stored.labels[name] = _fitting_labels(labels, data[name], set(), is_changed=True)
        stored.changed[name] = len(data)
    source.check_reading([name for name in source.columns if name in data.columns])
    spares_memory = data.size > _MANY_VALUES and WRITABLE[study.plan.release.format].takes_types
    hidden = _withheld_texts(source, study)
    kept = [name for name in data.columns if name not in replaced]
    for number, (name, column) in enumerate(source.stored_columns(kept)):
        progress("Comparing with the input", number / len(kept))
        labels, new = source.labels.get(name, NO_LABELS), data[name]
        old = for_analysis(column, labels)
        changed = np.zeros(len(old), dtype=bool) if old.equals(new) else differences(to_arrow(old), to_arrow(new))
        zeroed = old.isna().to_numpy() if name in study.extra_weights else np.False_  # A blank weight is 0.
        if (unexplained := changed & ~protected.get(name, np.False_) & ~zeroed).any():
            raise DataError(
                f"Column {name} differs from the input, and no step accounts for it ({describe_rows(unexplained)}).",
                "Nothing was released. If the input was not edited during the run, report this fault.",
            )
        if changed.any():
            column, stored.changed[name] = _merged(column, old, new, changed), int(changed.sum())
        elif old is column and old.dtype == new.dtype:
            column = new  # The same values, which are in memory already.
        elif spares_memory and (column.dtype.kind, new.dtype) == ("i", np.float64) and column.count() == new.count():
            column, stored.types[name] = new, to_arrow(column[:0]).type
        labels = relabelled.get(name, labels)
        stored.columns[name] = for_release(column)
        stored.labels[name] = _fitting_labels(labels, column, hidden, is_changed=name in stored.changed)
    return stored


def _merged(stored: pd.Series, old: pd.Series, new: pd.Series, changed: BoolArray) -> pd.Series:
    """Return the stored column with the new values in the changed cells, in its own type if that holds them."""
    array, is_blank = to_arrow(stored), changed & new.isna().to_numpy()
    # A value that the column has elsewhere is copied from there, whatever its type.
    firsts = np.flatnonzero(~old.duplicated())
    found = pd.Index(old.iloc[firsts].astype(object)).get_indexer(new[changed & ~is_blank].astype(object))
    if (found >= 0).all():
        rows = np.arange(len(stored))
        rows[changed & ~is_blank] = firsts[found]
        return to_series(array.take(pa.array(rows, mask=is_blank)), tagged=True)
    numbers, new_numbers = exact_numbers(decoded(array)), exact_numbers(decoded(to_arrow(new)))
    if numbers is None or new_numbers is None:
        if new_numbers is not None or new.dtype.kind in "Mm":
            return new
        is_code = ~changed & old.isna().to_numpy() & stored.notna().to_numpy()
        if not is_code.any():
            return new
        return new.astype(object).mask(is_code, texts_of(array).to_pandas())
    merged = to_arrow(pd.Series(np.where(changed, np.where(is_blank, np.nan, new_numbers), numbers)))
    for kind in (array.type, pa.int64()) if pa.types.is_integer(array.type) else ():
        try:
            return to_series(merged.cast(kind), tagged=True)
        except pa.ArrowInvalid:
            continue
    return to_series(merged, tagged=True)


def _withheld_texts(source: Source, study: Study) -> set[str]:
    """Return the value labels and the texts of the withheld columns. As a rule they are names of places."""
    gone = [name for name in source.columns if name in study.withheld]
    texts = {text for name in gone for text in source.labels.get(name, NO_LABELS).values.values()}
    if any(item.values for item in source.labels.values()):
        named = (study.data[name] for name in gone if name in study.data and study.data[name].dtype.kind == "O")
        texts.update(label_text(value) for column in named for value in column.dropna().unique())
    return texts


def _fitting_labels(labels: ColumnLabels, column: pd.Series, hidden: set[str], *, is_changed: bool) -> ColumnLabels:
    """Drop the label of an unused code if a step may have removed that code, or if a withheld column shares it."""
    doubtful = [
        code for code, text in labels.values.items() if not labels.is_missing(code) and (is_changed or text in hidden)
    ]
    if not doubtful:
        return labels
    present = {label_text(value) for value in column.dropna().unique()}
    absent = {code for code in doubtful if label_text(code) not in present}
    return replace(labels, values={code: text for code, text in labels.values.items() if code not in absent})
