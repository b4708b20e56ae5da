"""R's objects as rdata parses them, with their text decoded and their missing values told apart."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.files.labels import Code, as_code, tagged_missing, tags_of

_LATIN1, _UTF8 = 1 << 2, 1 << 3
# R shows text that is marked as Latin-1 in Windows-1252, which has signs such as € where Latin-1 has none.
_WINDOWS_SIGNS = {code: sign for code in range(128, 160) if (sign := bytes([code]).decode("cp1252", "ignore"))}


@dataclass(frozen=True)
class RObject:
    """A `node` of rdata's, or None for NULL. `encoding` is that of text which is not marked with its own."""

    node: Any
    encoding: str

    @property
    def kind(self) -> str:
        """The name of R's type: LGL, INT, REAL, STR, VEC for a list, and so on."""
        return "NILVALUE" if self.node is None else self.node.info.type.name

    @property
    def classes(self) -> list[str]:
        return self.attribute("class").values()

    def attribute(self, name: str) -> "RObject":
        return dict(self._child(self.node and self.node.attributes).members()).get(name, self._child(None))

    def member(self, name: str) -> "RObject":
        return dict(self.members()).get(name, self._child(None))

    def items(self) -> list["RObject"]:
        """Return the elements of a list."""
        return [self._child(item) for item in self.node.value] if self.kind == "VEC" else []

    def members(self) -> Iterator[tuple[str, "RObject"]]:
        """Yield the named members of a list, or of a pair list, which is how R chains attributes and saved objects."""
        if self.kind == "VEC":
            yield from zip(self.attribute("names").values(), self.items(), strict=False)
        node = self.node
        while node is not None and node.info.type.name == "LIST":
            if node.tag is not None:
                yield self._text((node.tag.referenced_object or node.tag).value) or "", self._child(node.value[0])
            node = node.value[1]

    def values(self, most: int | None = None) -> list[Any]:
        """Return a vector's texts or codes, with None for NA."""
        if self.kind == "STR":
            return [self._text(item) for item in self.node.value[:most]]
        if self.kind == "REAL":
            numbers = self.numbers()[:most]
            return [_code(number, tag) for number, tag in zip(numbers.tolist(), tags_of(numbers), strict=True)]
        return self.node.value[:most].tolist() if self.kind in ("INT", "LGL") else []

    def numbers(self) -> FloatArray:
        """Return a vector as floats. R's NA and haven's tagged ones get the bits that they have here."""
        if self.kind != "REAL":
            return np.ma.filled(np.ma.asarray(self.node.value).astype(np.float64), np.nan)
        numbers = np.array(np.ma.getdata(self.node.value), dtype=np.float64)
        bits = numbers.view(np.uint64)
        is_missing = bits << np.uint64(1) > np.uint64(0x7FF << 53)  # Any NaN. R's are of a kind that NumPy warns of.
        letters = (bits[is_missing] >> np.uint64(32) & np.uint64(0xFF)).astype(np.uint8)
        letters = np.frombuffer(letters.tobytes().lower(), np.uint8)
        numbers[is_missing] = np.where((letters >= ord("_")) & (letters <= ord("z")), tagged_missing(letters), np.nan)
        return numbers

    def matrix_columns(self) -> list["RObject"]:
        """Return the columns of a matrix, each as a vector without attributes."""
        n_rows, n_columns = self.attribute("dim").values()
        parts = (self.node.value[n * n_rows : (n + 1) * n_rows] for n in range(n_columns))
        return [self._child(replace(self.node, value=part, attributes=None)) for part in parts]

    def _child(self, node: Any) -> "RObject":
        return RObject(node, self.encoding)

    def _text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        if node.info.gp & _LATIN1:
            return node.value.decode("latin-1").translate(_WINDOWS_SIGNS)
        return node.value.decode("utf-8" if node.info.gp & _UTF8 else self.encoding)


def deferred_strings(state: Any) -> tuple[Any, list[Any]]:
    """Spell the numbers of an `as.character()` that R has put off, as R will. rdata spells them as Python's floats."""
    from rdata.parser import RObjectType

    vector, penalty = RObject(state.value[0], ""), int(state.value[1].value[0])
    info = replace(vector.node.info, type=RObjectType.STR, object=False, attributes=False, tag=False, gp=0)
    blank = replace(vector.node, info=replace(info, type=RObjectType.CHAR), value=None, attributes=None)
    bits, positions = np.unique(_raw_numbers(vector).view(np.uint64), return_inverse=True)
    texts = (
        _as_character(number, word, vector.kind == "INT", penalty)
        for number, word in zip(bits.view(np.float64).tolist(), bits.tolist(), strict=True)
    )
    nodes = [replace(blank, value=text and text.encode()) for text in texts]
    return info, [nodes[position] for position in positions]


def _raw_numbers(vector: RObject) -> FloatArray:
    return vector.numbers() if vector.kind == "INT" else np.array(np.ma.getdata(vector.node.value), dtype=np.float64)


def _as_character(number: float, bits: int, is_integer: bool, penalty: int) -> str | None:
    """R gives 15 significant digits, in fixed notation unless that is more than `penalty` characters longer."""
    if np.isnan(number):
        return None if is_integer or bits & 0xFFFF_FFFF == 1954 else "NaN"  # 1954 marks NA among the NaNs.
    if np.isinf(number):
        return "Inf" if number > 0 else "-Inf"
    if is_integer or number == 0:
        return str(int(number))
    mantissa, exponent = f"{number:.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    fixed = f"{number:.{max(0, len(mantissa.partition('.')[2]) - int(exponent))}f}"
    scientific = f"{mantissa}e{exponent}"
    return fixed if len(fixed) <= len(scientific) + penalty else scientific


def _code(number: float, tag: int) -> Code | None:
    if np.isnan(number):
        return f".{chr(tag)}" if tag else None
    return as_code(number)
