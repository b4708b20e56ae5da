"""The decimal mark of each column of text.

Most columns are numeric under only one mark, and take that. A column of values such as 1.234 is numeric under both.
It follows the file's delimiter and its other numbers if these all agree, and otherwise the user is asked.
"""

from collections.abc import Mapping
from typing import NamedTuple

from sdcaudit.errors import DataError, listing
from sdcaudit.files.formats.text.cells import TextColumn

_MOST_ANSWERS = 40  # No question has more boxes to tick.


class DecimalConvention(NamedTuple):
    """What is known of a file's numbers: the mark that the user has `given`, and the one `seen` in its weights."""

    given: str | None = None
    delimiter: str = ""
    seen: str = ""

    @property
    def points_may_group(self) -> bool:
        """Whether 17.739 can mean a number of five digits."""
        return self.given == "," or (self.given is None and self.delimiter == ";")


def choose_marks(columns: Mapping[str, TextColumn], convention: DecimalConvention) -> tuple[dict[str, str], list[str]]:
    """Return each column's decimal mark, and notes. A column that its mark does not fit will be text."""
    if convention.given:
        lists = [name for name, cells in columns.items() if convention.given == "," and _lists_answers(cells, False)]
        note = f"Values such as 2,4 were read as numbers, though they could be several answers, in {listing(lists)}."
        return dict.fromkeys(columns, convention.given), [note] if lists else []
    fitting = {name: "".join(filter(cells.reads_with, ".,")) for name, cells in columns.items()}
    doubtful = [name for name, cells in columns.items() if fitting[name] == ".," and cells.first("[.,]")]
    has_points = convention.seen == "." or "." in fitting.values()
    is_comma_separated = convention.delimiter == ","
    excludes_commas = is_comma_separated and (has_points or any(columns[name].first(r"\.") for name in doubtful))
    with_commas = [name for name in columns if fitting[name] == ","]
    as_text = [name for name in with_commas if excludes_commas or _lists_answers(columns[name], is_comma_separated)]
    marks = dict.fromkeys(columns, ".") | {name: "," for name in with_commas if name not in as_text}
    has_commas = convention.seen == "," or "," in marks.values()
    for name in doubtful:
        has_own_points = bool(columns[name].first(r"\."))
        is_point_usual = convention.delimiter != ";" and not columns[name].first(",")
        if has_commas and not has_points and (convention.points_may_group or not has_own_points):
            marks[name] = ","
        elif has_commas or not (has_points or excludes_commas or is_point_usual):
            raise DataError(
                f"Column {name} holds {columns[name].first('[.,]')}, and nothing tells for sure whether that mark is "
                "for decimals or thousands.",
                "Give the decimal mark: --decimal . or --decimal ,",
            )
    note = (
        f"Values such as 2,4 may be several answers, so these columns are text: {listing(as_text)}. "
        "If they are numbers, give --decimal ,"
    )
    return marks, [note] if as_text else []


def _lists_answers(cells: TextColumn, is_comma_separated: bool) -> bool:
    """Tell whether values such as 2,4 could list ticked boxes: small numbers, none 0, and none twice in a cell."""
    if len(cells.present) > _MOST_ANSWERS**2 or cells.first(r"[^\d,]|^,|,$|,0|^0|\d{3}"):
        return False
    values = [text.split(",") for text in cells.present.to_pylist()]
    pairs = [(int(value[0]), int(value[1])) for value in values if len(value) == 2]
    seconds = {second for _, second in pairs}
    if not pairs or any(first == second or first > 2 * max(seconds) + 1 for first, second in pairs):
        return False
    # Where decimal commas are usual it takes more: single answers too, and varied second ones.
    return is_comma_separated or (len(pairs) < len(values) and len(seconds) > 1 and max(seconds) <= _MOST_ANSWERS)
