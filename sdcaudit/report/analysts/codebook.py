"""The codebook of a release. It is made from the written files alone, so it can tell nothing that they do not."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from sdcaudit.columns import count_values, label_text
from sdcaudit.columns.dates import MOSTLY, as_dates
from sdcaudit.columns.meaning import Meaning
from sdcaudit.errors import DataError
from sdcaudit.files.formats.format import ReadOptions
from sdcaudit.files.labels import NO_LABELS, Code, ColumnLabels, tag_names, tags_of
from sdcaudit.files.source import Source, open_source
from sdcaudit.files.values.analysis import for_analysis
from sdcaudit.release.release import Release
from sdcaudit.report.templating import render

_MOST_CATEGORIES = 200


@dataclass(frozen=True)
class Category:
    value: str
    label: str
    count: int
    is_missing: bool


@dataclass(frozen=True)
class Variable:
    """A column at its `position` in the file, from 1. Replicate weights are described without their values."""

    name: str
    position: int
    label: str
    kind: str
    is_numeric: bool = True
    n_valid: int | None = None
    range: tuple[str, str] | None = None
    categories: tuple[Category, ...] = ()


@dataclass(frozen=True)
class DataFile:
    name: str
    n_records: int
    variables: tuple[Variable, ...]


def codebook_files(release: Release, paths: Sequence[Path]) -> dict[str, str]:
    """Return the codebook as DDI Codebook 2.5 and as a page. `paths` are those of the main and the linked tables."""
    files = [
        _describe_table(table, path) for table, path in zip((release, *release.linked.values()), paths, strict=True)
    ]
    return {name: render(name, files=files, ids=_xml_ids(files)) for name in ("codebook.xml", "codebook.html")}


def _xml_ids(files: Sequence[DataFile]) -> dict[tuple[str, str], str]:
    """Give each variable its name in capitals, by which readers look it up, or else a number."""
    ids: dict[str, tuple[str, str]] = {}
    for place in ((file.name, each.name) for file in files for each in file.variables):
        is_fit = re.fullmatch(r"[A-Za-z]\w*", place[1], re.ASCII) and place[1].upper() not in ids
        ids[place[1].upper() if is_fit else f"_{len(ids) + 1}"] = place
    return {place: name for name, place in ids.items()}


def _describe_table(table: Release, path: Path) -> DataFile:
    names, sets = table.names_in_file, {table.weight: [], **table.replicate_sets}
    weights = {names[weight]: [names[name] for name in own] for weight, own in sets.items()}
    try:
        return _describe_file(open_source(path, ReadOptions(encoding="utf-8")), path, weights)
    except DataError:  # The reader doubts some text files. This one has been found to hold just these values.
        return _describe_file(open_source(table.to_frame().rename(columns=names)), path, weights)


def _describe_file(source: Source, path: Path, weights: Mapping[str, Sequence[str]]) -> DataFile:
    """`weights` gives the replicates of each of the file's weights."""
    position = {name: place for place, name in enumerate(source.columns, 1)}
    variables = {
        name: Variable(name, position[name], f"Replicate weight of {weight}", "replicate weight")
        for weight, names in weights.items()
        for name in names
    }
    for name, stored in source.stored_columns([name for name in source.columns if name not in variables]):
        labels = source.labels.get(name, NO_LABELS)
        variables[name] = _describe(name, position[name], stored, labels, is_weight=name in weights)
    return DataFile(path.name, source.n_records, tuple(variables[name] for name in source.columns))


def _describe(name: str, position: int, stored: pd.Series, labels: ColumnLabels, *, is_weight: bool) -> Variable:
    values = for_analysis(stored, labels)
    meaning = Meaning(name, values, labels)
    kind, is_numeric = "weight" if is_weight else meaning.kind, values.dtype.kind in "iuf"
    valid, limits = meaning.counts_without(meaning.missing_codes), None
    if is_numeric and len(valid) and kind in ("amount", "weight", "code"):
        limits = (f"{valid.index.min():.10g}", f"{valid.index.max():.10g}")
    if kind == "date" and (dates := as_dates(pd.Series(valid.index), share=MOSTLY)) is not None:
        limits = (str(dates.min().date()), str(dates.max().date()))
    is_listed = kind == "code" and 0 < meaning.n_values <= _MOST_CATEGORIES
    categories: tuple[Category, ...] = ()
    if is_listed or labels.values:
        held = count_values(stored) if is_numeric and stored is not values else meaning.whole_counts
        tags = tags_of(stored)
        categories = tuple(_categories(held, tag_names(tags[tags > 0]), labels, meaning.missing_codes, is_listed))
    return Variable(name, position, labels.label, kind, is_numeric, int(valid.sum()), limits, categories)


def _categories(
    held: pd.Series, tags: list[str], labels: ColumnLabels, missing: Sequence[str], is_listed: bool
) -> Iterator[Category]:
    """Yield the labelled values, and if the column `is_listed`, all the others too. `held` counts each value."""
    counts: dict[Code, int] = {code: count for code, count in held.items() if is_listed or code in labels.values}
    counts |= Counter(tags)
    for code in sorted(
        {*counts, *labels.values}, key=lambda code: (0, code) if isinstance(code, int | float) else (1, str(code))
    ):
        is_missing = label_text(code) in missing or (isinstance(code, int | float | str) and labels.is_missing(code))
        yield Category(label_text(code), labels.values.get(code, ""), int(counts.get(code, 0)), is_missing)
