"""Structural zeros, as a union of boxes.

The levels of all variables are numbered in one run, and `starts` gives each variable's first. A box marks some levels
of every variable, and holds the combinations of those: it is a margin condition that may list several levels.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from sdcaudit.arrays import BoolArray, IntArray
from sdcaudit.errors import UsageError

MOST_BOXES = 20_000


class StructuralZeros:
    """The impossible combinations: a row of `boxes` for each rule. They may overlap."""

    def __init__(self, boxes: BoolArray, starts: IntArray) -> None:
        self.starts = starts
        self.boxes = boxes[self._occupied(boxes)]
        self.spans = [slice(start, stop) for start, stop in pairwise(starts)]
        self.bound = [number for number, span in enumerate(self.spans) if not self.boxes[:, span].all()]
        self._bits = np.packbits(self.boxes.T, axis=1)

    @cached_property
    def disjoint(self) -> BoolArray:
        """Boxes with the same union that share no combination, so that their chances add up."""
        boxes = self.boxes[np.argsort(-self.boxes.sum(axis=1), kind="stable")]
        pieces = []
        for number, box in enumerate(boxes):
            for piece in self.outside(box, boxes[:number]):
                pieces.append(piece)
                if len(pieces) > MOST_BOXES:
                    raise UsageError(
                        "The impossible combinations overlap in too many ways to be modelled.",
                        "Join rules that differ in one value, as in marital=2+3, or leave some out.",
                    )
        return np.array(pieces, dtype=bool).reshape(-1, self.starts[-1])

    def outside(self, box: BoolArray, others: BoolArray) -> Iterator[BoolArray]:
        """Yield disjoint boxes that make up the part of `box` that lies in none of the `others`."""
        others = others[self._occupied(others & box)]
        if not len(others):
            yield box
            return
        inside = box.copy()
        for span in self.spans:
            piece = inside.copy()
            piece[span] &= ~others[0, span]
            if piece[span].any():
                yield from self.outside(piece, others[1:])
            inside[span] &= others[0, span]

    def hold(self, levels: IntArray) -> BoolArray:
        """Say which records are impossible. `levels` has a row per variable."""
        return np.bitwise_and.reduce(self._bits[levels[self.bound]], axis=0).any(axis=1)

    def forbid(self, levels: IntArray, variable: int) -> BoolArray:
        """Mark, a row per record, the levels of one variable that would make the record impossible."""
        rest = np.bitwise_and.reduce(self._bits[levels[[each for each in self.bound if each != variable]]], axis=0)
        return (rest[:, None] & self._bits[self.spans[variable]]).any(axis=2)

    def _occupied(self, boxes: BoolArray) -> BoolArray:
        return np.asarray(np.logical_or.reduceat(boxes, self.starts[:-1], axis=1).all(axis=1))
