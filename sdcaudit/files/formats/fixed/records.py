"""Which lines of a fixed-width file are the records of which type, and whether each is whole."""

import numpy as np
import pyarrow.compute as pc

from sdcaudit.arrays import BoolArray
from sdcaudit.errors import DataError, counted, listing
from sdcaudit.files.formats.fixed.fields import CHECK_LAYOUT
from sdcaudit.files.formats.fixed.lines import Lines
from sdcaudit.files.layouts.layout import Layout, LayoutField


def lines_by_type(lines: Lines, layout: Layout, file_name: str) -> tuple[dict[str, Lines], list[str]]:
    """Return the lines of each type of record, and notes on those that were passed over."""
    lines, notes, per_record = lines.take(slice(layout.skip, None)), [], layout.lines_per_record
    filled = np.flatnonzero(~lines.is_blank())
    n_lines = int(filled[-1]) + 1 if len(filled) else 0
    if per_record > 1:  # Here an empty line may be part of a record.
        if (n_lines := n_lines + -n_lines % per_record) > len(lines):
            raise DataError(
                f"{file_name} has {counted(len(lines), 'line')}, which is no whole number of records of {per_record}.",
                CHECK_LAYOUT,
            )
        return {"": lines.take(slice(n_lines))}, []
    if n_lines > len(filled):
        notes.append(f"Passed over {counted(n_lines - len(filled), 'empty line')}.")
    lines = lines.take(filled)
    if (field := layout.type_field) is None:
        return {"": lines}, notes
    cells = lines.cells(field.start, field.width)
    known = {_without_zeros(code): number for number, code in enumerate(layout.records)}
    kinds = np.array([known.get(_without_zeros(text), -1) for text in cells.dictionary.to_pylist()], dtype=np.int64)
    kinds = kinds[np.asarray(cells.indices)]
    if len(strange := np.flatnonzero(kinds < 0)):
        if len(layout.records) > 1:
            raise DataError(
                f"Line {lines.numbers[strange[0]]:,} of {file_name} is of type {cells[int(strange[0])].as_py()!r}, "
                f"and the layout describes only {listing(layout.records)}.",
                f"{CHECK_LAYOUT} Otherwise describe that type too, or remove its lines.",
            )
        notes.append(f"As the layout says, {counted(len(strange), 'line')} of other types were passed over.")
    return {code: lines.take(kinds == number) for number, code in enumerate(layout.records)}, notes


def check_lengths(lines: Lines, fields: list[LayoutField], file_name: str) -> list[str]:
    """Refuse a line that was cut or shifted. Return notes on signs that the layout is another file's."""
    if not len(lines):
        return []
    sizes, counts = np.unique(lines.lengths, return_counts=True)
    end, usual = max(field.end for field in fields), int(sizes[counts.argmax()])
    faulty = _cut_or_shifted(lines, fields, end, usual)
    if faulty.any():
        row = int(faulty.argmax())
        raise DataError(
            f"Line {lines.numbers[row]:,} of {file_name} has {counted(int(lines.lengths[row]), 'character')}, "
            f"where most have {usual:,} and the layout has {end:,}.",
            CHECK_LAYOUT,
        )
    notes = []
    if beyond := [field.name for field in fields if field.start >= sizes[-1]]:
        notes.append(f"No line of {file_name} reaches {listing(beyond)}. Check that the layout belongs to it.")
    if not lines.is_blank(after=end).all():
        notes.append(f"The lines of {file_name} go on after column {end:,}, where the layout ends. That was not read.")
    return notes


def _cut_or_shifted(lines: Lines, fields: list[LayoutField], end: int, usual: int) -> BoolArray:
    """Mark the damaged lines. A line may be short merely because an editor has removed the spaces at its end."""
    faulty, is_usual, shortest = np.zeros(len(lines), dtype=bool), lines.lengths == usual, lines.lengths.min()
    if usual >= end and is_usual.mean() >= 0.9:
        faulty |= ~lines.is_blank(after=usual)
        if lines.take(is_usual).is_blank(after=usual - 1).any():  # No editor has removed spaces.
            faulty |= lines.lengths < end
    for field in (field for field in fields if not field.is_text and field.end > shortest):
        ends_inside = (lines.lengths > field.start) & (lines.lengths < field.end)
        if ends_inside.any() and (ends_inside.sum() == 1 or _is_set_to_the_right(lines, field)):
            faulty |= ends_inside & ~lines.is_blank(after=field.start)
    if len(lines) > 1 and lines.lengths[-1] < min(end, lines.lengths[:-1].min()):
        faulty[-1] = True
    return faulty


def _is_set_to_the_right(lines: Lines, field: LayoutField) -> bool:
    """Tell whether a field's numbers are padded on the left, so that none can end before the field does."""
    firsts = lines.take(lines.lengths > field.start + 1)
    is_filled = pc.not_equal(firsts.cells(field.start, field.width).dictionary_decode(), "")
    first, second = (firsts.units[firsts.starts + field.start + n] for n in (0, 1))
    is_padded = (first == ord(" ")) | ((first == ord("0")) & (second >= ord("0")) & (second <= ord("9")))
    return bool((is_padded & is_filled.to_numpy(zero_copy_only=False)).any())


def _without_zeros(code: str) -> str:
    return (code.lstrip("0") or "0") if code.isdecimal() else code
