"""R's rds and rda files: a data frame, with its factors, its dates and the labels that haven gives it.

The file is only parsed. None of R's code in it is run.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sdcaudit.errors import DataError, listing
from sdcaudit.files.containers import reading, unpacked
from sdcaudit.files.formats.format import Format, ReadOptions
from sdcaudit.files.formats.text.encodings import REMEDY, check_encoding
from sdcaudit.files.labels import Code, ColumnLabels, tagged_missing, tags_of
from sdcaudit.files.tables import FrameTable, clean_names
from sdcaudit.files.values.arrow import to_series

_LATIN1, _UTF8 = 1 << 2, 1 << 3
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_DISPLAY = {"format.stata": "Stata", "format.spss": "SPSS", "format.sas": "SAS"}
_FAULTS = (NotImplementedError, AssertionError, IndexError, KeyError, TypeError, AttributeError, RecursionError)

Node = Any
"""An object as rdata parses it: an `info` with its type, a `value`, and `attributes`."""


def read_r(path: Path, options: ReadOptions) -> FrameTable:
    """Read a file's data frame into memory. `sheet` names it where there are several."""
    from rdata.parser import parse_data  # Slow to import.

    with reading(path, "R data", *_FAULTS), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # About the file's ending.
        parsed = parse_data(unpacked(path))
        reader = _Reader(check_encoding(options.encoding or _stated_encoding(parsed.extra.encoding)))
        try:
            return reader.table(_choose(reader.frames(parsed.object, path.stem), options.sheet, path))
        except UnicodeDecodeError:
            raise DataError(f"The text in {path.name} is not {reader.encoding}.", REMEDY) from None


def _stated_encoding(name: str | None) -> str:
    return "utf-8" if name in (None, "", "unknown", "ANSI_X3.4-1968", "US-ASCII") else str(name)


def _choose(frames: dict[str, Node], given: str | int | None, path: Path) -> Node:
    if not frames:
        raise DataError(f"{path.name} holds no data frame.", "In R, save the survey's data frame with saveRDS().")
    fitting = [name for number, name in enumerate(frames, 1) if given is None or str(given) in (name, str(number))]
    if len(fitting) != 1:
        raise DataError(f"{path.name} holds the data frames {listing(frames, most=12)}.", "Name one with --sheet.")
    return frames[fitting[0]]


class _Reader:
    def __init__(self, encoding: str) -> None:
        self.encoding = encoding

    def frames(self, node: Node, name: str) -> dict[str, Node]:
        """Find the data frames in an object: itself, or those in a list, such as a survey design's variables."""
        if "data.frame" in self._attribute(node, "class"):
            return {name: node}
        members = self._pairs(node)
        if node.info.type.name == "VEC":
            members = zip(self._attribute(node, "names"), node.value, strict=False)
            if any(kind.startswith(("survey.design", "svyrep")) for kind in self._attribute(node, "class")):
                return self.frames(dict(members)["variables"], name)
        return {key: frame for inner, member in members for key, frame in self.frames(member, inner).items()}

    def table(self, frame: Node) -> FrameTable:
        names = clean_names(self._attribute(frame, "names"))
        data, labels = {}, {}
        for name, node in zip(names, frame.value, strict=True):
            if node.info.type.name not in ("LGL", "INT", "REAL", "STR") or self._attribute(node, "dim")[1:] > [1]:
                continue
            data[name] = self._column(node)
            labels[name] = self._labels(node, data[name])
        odd = [name for name in names if name not in data]
        notes = [f"Columns that hold lists or matrices were left out: {listing(odd)}."] if odd else []
        if any(isinstance(name, str) and not name.isdecimal() for name in self._attribute(frame, "row.names", most=50)):
            notes.append("The data frame's row names were left out. Make them a column to keep them.")
        return FrameTable(pd.DataFrame(data, copy=False), labels, notes)

    def _column(self, node: Node) -> pd.Series:
        classes = self._attribute(node, "class")
        if node.info.type.name == "STR":
            return pa.array(self._values(node), pa.large_string()).to_pandas()
        values, is_missing = np.ma.getdata(node.value), np.ma.getmaskarray(node.value)
        values = values.astype(values.dtype.newbyteorder("="))
        if "factor" in classes:
            codes, levels = pd.factorize(pd.Series([*self._attribute(node, "levels"), None], dtype=object))
            chosen = codes[np.where(is_missing, 0, values) - 1]
            return pd.Series(pd.Categorical.from_codes(chosen, list(levels), ordered="ordered" in classes))
        if "integer64" in classes:
            return to_series(pa.array(values.view(np.int64), mask=values.view(np.int64) == -(2**63)))
        if values.dtype.kind == "f":
            values = _with_tags(values)
        if {"Date", "POSIXct", "difftime"}.isdisjoint(classes):
            return pd.Series(values) if values.dtype.kind == "f" else to_series(pa.array(values, mask=is_missing))
        unit = "days" if "Date" in classes else next(iter(self._attribute(node, "units")), "secs")
        microseconds = np.where(is_missing, np.nan, values) * (_SECONDS[unit] * 1e6)
        if (np.abs(microseconds) > 9e18).any():  # Such as an infinite date.
            return pd.Series(np.where(is_missing, np.nan, values))
        is_missing = np.isnan(microseconds)
        ticks = np.where(is_missing, 0, microseconds).round().astype(np.int64)
        zone = next(iter(self._attribute(node, "tzone")), "")
        kind = (
            pa.duration("us")
            if "difftime" in classes
            else pa.timestamp("us", None if zone in ("", "UTC", "GMT") else zone)
        )
        times = pa.array(ticks, kind, mask=is_missing)
        return to_series(times.cast(pa.date32()) if "Date" in classes else times)

    def _labels(self, node: Node, column: pd.Series) -> ColumnLabels:
        attributes = dict(self._pairs(node.attributes))
        is_plain = column.dtype.kind in "iuf" or node.info.type.name == "STR"
        values = {}
        if "labels" in attributes and is_plain:
            texts = self._attribute(attributes["labels"], "names")
            values = dict(zip(self._values(attributes["labels"]), texts, strict=False))
        missing = [(code, code) for code in self._attribute(node, "na_values")]
        missing += [tuple(limits)] if len(limits := self._attribute(node, "na_range")) == 2 else []
        formats = {program: self._attribute(node, key) for key, program in _DISPLAY.items() if is_plain}
        return ColumnLabels(
            label=next((text for text in self._attribute(node, "label") if isinstance(text, str)), ""),
            values={code: text for code, text in values.items() if code is not None and text},
            missing=tuple(missing) if is_plain else (),
            tagged=bool(tags_of(column).any()),
            display={program: format[0] for program, format in formats.items() if format},
        )

    def _attribute(self, node: Node, name: str, most: int | None = None) -> list[Any]:
        return next((self._values(value, most) for key, value in self._pairs(node.attributes) if key == name), [])

    def _pairs(self, node: Node) -> Iterator[tuple[str, Node]]:
        """Yield the named members of a pair list, which is how R chains attributes and saved objects."""
        while node is not None and node.info.type.name == "LIST":
            if node.tag is not None:
                yield self._text((node.tag.referenced_object or node.tag).value) or "", node.value[0]
            node = node.value[1]

    def _values(self, node: Node, most: int | None = None) -> list[Any]:
        """Return a vector's texts or codes, with None for NA."""
        kind = node.info.type.name
        if kind == "STR":
            return [self._text(item) for item in node.value[:most]]
        if kind == "REAL":
            numbers = _with_tags(np.asarray(node.value[:most], dtype=np.float64))
            return [_code(number, tag) for number, tag in zip(numbers.tolist(), tags_of(numbers), strict=True)]
        return node.value[:most].tolist() if kind in ("INT", "LGL") else []

    def _text(self, node: Node) -> str | None:
        marked = "utf-8" if node.info.gp & _UTF8 else "latin-1" if node.info.gp & _LATIN1 else self.encoding
        return None if node.value is None else node.value.decode(marked)


def _with_tags(numbers: Any) -> Any:
    """Give R's NA and haven's tagged ones the bits that they have here."""
    bits = numbers.view(np.uint64)
    is_missing = bits << np.uint64(1) > np.uint64(0x7FF << 53)
    letters = (bits[is_missing] >> np.uint64(32) & np.uint64(0xFF)).astype(np.uint8)
    letters = np.frombuffer(letters.tobytes().lower(), np.uint8)
    clean = numbers.copy()
    clean[is_missing] = np.where((letters >= ord("_")) & (letters <= ord("z")), tagged_missing(letters), np.nan)
    return clean


def _code(number: float, tag: int) -> Code | None:
    if np.isnan(number):
        return f".{chr(tag)}" if tag else None
    return int(number) if abs(number) < 2**53 and number.is_integer() else number


RDS = Format("rds", rb"RD[AXB][23]\r?\n|X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n", read_r)
