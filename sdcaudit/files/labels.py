"""What Stata, SPSS and SAS know about a column besides its values: labels, display format and missing codes.

SPSS declares ordinary values, such as 99, to be missing. Stata and SAS have the tagged missing values .a to .z
instead. A tag travels here in the spare bits of a NaN, so its column stays numeric, counts as missing everywhere,
and keeps its tags however the rows are shuffled. The bits are laid out as in R's haven package.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from sdcaudit.arrays import FloatArray
from sdcaudit.columns.column import Description

Code = int | float | str

EXACT_INTEGERS = 2**53
"""Up to this size, a float holds every whole number."""

_NA = np.uint64(0x7FF8_0000_0000_07A2)  # R's NA. The fifth byte from the right takes the tag's letter.
_LETTER = np.uint64(0xFF << 32)


@dataclass(frozen=True)
class ColumnLabels(Description):
    """All that a file says about one column. `values` labels its codes, with keys such as ".a" for tagged ones.

    `missing` lists the (lowest, highest) ranges of user-missing codes; `tagged` says that there are tagged ones.
    `display` maps Stata, SPSS or SAS to the column's display format there. A date's codes are in that program's units.
    `storage` is Stata's type, `width` the bytes declared for text, and `measure` and `display_width` are SPSS's.
    `spellings` holds the numbers that a text file spelled in its own way, such as 1.50.
    `holds_moments` says that the numbers are dates with a time, though the format shows the time of day alone.
    """

    missing: tuple[tuple[Code, Code], ...] = ()
    tagged: bool = False
    display: Mapping[str, str] = field(default_factory=dict)
    storage: str = ""
    width: int = 0
    measure: str = ""
    display_width: int = 0
    spellings: Mapping[float, str] = field(default_factory=dict, repr=False)
    holds_moments: bool = False

    def is_missing(self, code: Code) -> bool:
        """Tell whether a labelled code stands for a missing value."""
        if isinstance(code, str):
            return is_tag(code) or (code, code) in self.missing
        return any(float(low) <= code <= float(high) for low, high in self.missing if not isinstance(low, str))


Labels = Mapping[str, ColumnLabels]
NO_LABELS = ColumnLabels()


def as_code(number: float) -> int | float:
    """Return a whole number as an integer, since files store their codes as floats."""
    return int(number) if abs(number) < EXACT_INTEGERS and float(number).is_integer() else number


def is_tag(code: Code) -> bool:
    return isinstance(code, str) and len(code) == 2 and code[0] == "."


def tagged_missing(letters: ArrayLike) -> FloatArray:
    """Return the missing values that carry these ASCII letter codes."""
    return (np.asarray(letters, dtype=np.uint64) << 32 | _NA).view(np.float64)


def parse_tags(names: Iterable[str]) -> FloatArray:
    """Return the missing values that are spelled as .a, .B or C."""
    return tagged_missing([ord(name[-1].lower()) for name in names])


def tags_of(column: pd.Series | FloatArray) -> NDArray[np.uint8]:
    """Return the ASCII code of each value's tag, and 0 where it has none."""
    tags = np.zeros(len(column), dtype=np.uint8)
    if column.dtype == np.float64:
        rows = np.flatnonzero(np.isnan(numbers := np.asarray(column)))
        bits = numbers[rows].view(np.uint64)
        tags[rows] = np.where(bits & ~_LETTER == _NA, (bits & _LETTER) >> 32, 0)
    return tags


def tag_names(tags: NDArray[np.uint8]) -> list[str]:
    """Spell tags as Stata does: .a, .b."""
    return [f".{chr(tag)}" for tag in tags]


def labels_to_json(labels: Labels) -> str:
    """Spell labels for a Parquet file's metadata. Codes go in pairs, because a JSON key cannot be a number."""

    def entry(item: ColumnLabels) -> dict[str, object]:
        stored = {key: value for key, value in vars(item).items() if key != "spellings"}
        if not item.holds_moments:  # Earlier versions can read the file as long as it lacks this key.
            del stored["holds_moments"]
        return stored | {"values": list(item.values.items())}

    return json.dumps({name: entry(item) for name, item in labels.items()}, default=np.generic.item)


def labels_from_json(text: str | bytes) -> dict[str, ColumnLabels]:
    """Undo `labels_to_json`."""
    return {
        name: ColumnLabels(**item | {"values": dict(item["values"]), "missing": tuple(map(tuple, item["missing"]))})
        for name, item in json.loads(text).items()
    }
