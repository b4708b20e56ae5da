"""Checking the values that were read against the file's own cells, so that a misreading cannot reach a release.

The check shares no code with the readers, and does not know which decimal mark they chose. It passes a column if
one mark, the point or the comma, turns every cell into the value that was read.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sdcaudit.arrays import BoolArray
from sdcaudit.files.labels import tags_of
from sdcaudit.files.values.arrow import decoded, is_text, to_arrow

_NO_VALUE = re.compile(r"(?i)|\.[a-z_]|\.|<?#?n/?a>?|nan|#?null!?")
_NUMBER = re.compile(r"(?i)[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d{1,6})?|inf|infinity)")
_ROUNDING_SHOWS = 1e10  # Below this, a float holds at least five decimals of any number.


class Decimals(NamedTuple):
    """The decimals that a layout implies where a number has no point, and those that it adds in any case."""

    implied: int = 0
    added: int = 0


@dataclass(frozen=True)
class RawCells:
    """A file's cells, uninterpreted. `blocks` reads those of some columns, as text or raw numbers, in runs of records.

    It leaves out columns that have no such cells. `special_missing` are letters that stand for missing numbers.
    17.739 may stand for 17,739 only if `points_may_group`, which the user's option or the file's delimiter decides.
    """

    blocks: Callable[[list[str]], Iterator[Mapping[str, pa.Array]]]
    points_may_group: bool = False
    decimals: Mapping[str, Decimals] = field(default_factory=dict)
    special_missing: str = ""

    def first_difference(self, frame: pd.DataFrame) -> tuple[str, int] | None:
        """Return the column and the row of a value that differs from its cell, if there is one."""
        marks = dict.fromkeys(frame.columns, ".,")
        done: dict[str, int] = {}
        for block in self.blocks(list(frame.columns)):
            for name, cells in block.items():
                start = done.get(name, 0)
                done[name] = start + len(cells)
                if done[name] > len(frame):
                    return name, len(frame)
                values = decoded(to_arrow(frame[name].iloc[start : done[name]]))
                wrong = self._wrong(cells, values, marks[name], self.decimals.get(name, Decimals()))
                marks[name] = "".join(mark for mark in wrong if not wrong[mark].any())
                if not marks[name]:
                    return name, start + max(int(rows.argmax()) for rows in wrong.values())
        return next(((name, count) for name, count in done.items() if count < len(frame)), None)

    def _wrong(self, cells: pa.Array, values: pa.Array, marks: str, decimals: Decimals) -> dict[str, BoolArray]:
        """Mark the rows that differ, under each decimal mark that is still possible."""
        wrong = {mark: np.zeros(len(cells), dtype=bool) for mark in marks}
        if not is_text(cells.type):
            return {mark: ~_equal(cells, values) for mark in marks}
        rows = np.flatnonzero(~_obviously_equal(cells, values, sum(decimals)))
        if not len(rows):
            return wrong
        # The rest is compared in Python, so each distinct pair of cell and value only once.
        is_float = pa.types.is_floating(values.type)
        tags = tags_of(values.to_numpy(zero_copy_only=False))[rows] if is_float else np.zeros(len(rows), np.uint8)
        pairs = pa.table({"cell": cells.fill_null("").take(rows), "value": values.take(rows), "tag": tags, "row": rows})
        for pair in pairs.group_by(["cell", "value", "tag"]).aggregate([("row", "min")]).to_pylist():
            for mark in marks:
                wrong[mark][pair["row_min"]] = not self._cell_matches(
                    pair["cell"], pair["value"], pair["tag"], mark, decimals
                )
        return wrong

    def _cell_matches(self, cell: str, value: object, tag: int, mark: str, decimals: Decimals) -> bool:
        """Compare one cell with its value in exact decimal arithmetic, taking `mark` for the decimal mark."""
        cell = cell.strip()
        if tag:
            return cell.lower() == f".{chr(tag)}" or cell.lower() == chr(tag) in self.special_missing
        if value is None:
            return bool(_NO_VALUE.fullmatch(cell))
        if isinstance(value, str) and value.strip() == cell:
            return True
        if mark == "," and _NUMBER.fullmatch(cell) and "." in cell and not self.points_may_group:
            return False
        thousands = "." if mark == "," else ","
        plain = re.sub(rf"(?<=\d)[{thousands} '’\u00a0\u202f](?=\d{{3}}(\D|$))", "", cell).replace(mark, ".")
        if not _NUMBER.fullmatch(plain := plain.replace("−", "-")):
            return False
        number = Decimal(plain)
        if (shift := decimals.added + decimals.implied * ("." not in plain)) and number.is_finite():
            sign, digits, power = number.as_tuple()
            number = Decimal((sign, digits, int(power) - shift))
        if isinstance(value, str):
            return value in (plain, f"{number:f}")
        return _float_matches(value, number) if isinstance(value, float) else number == value


def _float_matches(value: float, number: Decimal) -> bool:
    """Tell whether a float is the nearest to a number, and has lost none of its first digits."""
    if float(number) != value or number.is_finite() != np.isfinite(value) or bool(number) != bool(value):
        return False
    if not _ROUNDING_SHOWS <= abs(value) < np.inf or Decimal(repr(value)) == number:
        return True
    return Decimal(f"{value:.{len(number.as_tuple().digits) - 1}e}") == number


def _obviously_equal(cells: pa.Array, values: pa.Array, implied: int) -> BoolArray:
    """Mark at speed the rows in which the value is the very text, or the number that any program would read."""
    if is_text(values.type):
        return _equal(cells, values)
    for prepare in (_without_blanks, _without_missing_signs):  # The first is enough for most files, and quicker.
        with suppress(pa.ArrowException):
            texts = prepare(cells)
            if pa.types.is_integer(values.type):
                return _equal(texts.cast(pa.int64()), values)
            numbers = pc.divide(texts.cast(pa.int64() if implied else pa.float64()).cast(pa.float64()), 10.0**implied)
            sizes = np.abs(numbers.to_numpy(zero_copy_only=False))
            may_be_rounded = (sizes >= _ROUNDING_SHOWS) | ((sizes == 0) & (not implied))  # 1e-400 becomes 0.
            return _equal(numbers, values) & ~(may_be_rounded & (np.asarray(pc.binary_length(cells)) > 4))
    return np.zeros(len(cells), dtype=bool)


def _without_blanks(cells: pa.Array) -> pa.Array:
    is_blank = pc.equal(pc.binary_length(cells), 0)
    return pc.if_else(is_blank, None, cells) if is_blank.true_count else cells


def _without_missing_signs(cells: pa.Array) -> pa.Array:
    trimmed = pc.ascii_trim_whitespace(cells)
    return pc.if_else(pc.is_in(trimmed, pa.array(["", ".", "NA"])), None, trimmed)


def _equal(cells: pa.Array, values: pa.Array) -> BoolArray:
    if cells.equals(values):
        return np.ones(len(cells), dtype=bool)
    both_missing = pc.and_(*(pc.is_null(side, nan_is_null=True) for side in (cells, values)))
    if pa.types.is_floating(cells.type) and not pa.types.is_null(values.type):
        values = values.cast(pa.float64(), safe=False)
    return pc.or_(pc.equal(cells, values).fill_null(False), both_missing).to_numpy(zero_copy_only=False)
