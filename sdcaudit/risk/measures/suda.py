"""The Special Uniques Detection Algorithm (SUDA), which scores records that are unique on few keys."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.risk.measures.counts import match_sums
from sdcaudit.threads import in_threads

# Subsets of keys × the cost of one, in cells visited. It keeps the search to several seconds.
SEARCH_BUDGET = 200_000_000
PASS_OVERHEAD = 10_000


@dataclass(frozen=True, eq=False)
class Suda:
    """A score per cell; per key, the share of all scores that involve it; and the largest subset searched."""

    scores: FloatArray
    shares: FloatArray
    largest_size: int


def suda(cells: IntArray, count: FloatArray, is_unique: BoolArray) -> Suda:
    """Find each unique cell's minimal unique subsets of keys. With A keys, one of size k scores (A − k)!.

    `cells` has a row per key, in which 0 matches any value, and `count` the records in each cell. The search goes by
    size, and stops before a size that would exceed the budget. Small subsets score the most.
    """
    n_keys, candidates = len(cells), np.flatnonzero(is_unique)
    scores, by_key = np.zeros(len(count)), np.zeros(n_keys)
    smaller: dict[tuple[int, ...], BoolArray] = {(): np.zeros(len(candidates), dtype=bool)}

    def search(subset: tuple[int, ...]) -> tuple[BoolArray, IntArray]:
        """Return which candidates are unique on these keys, and those of them that are not so on fewer."""
        unique = np.logical_or.reduce([smaller[part] for part in combinations(subset, len(subset) - 1)])
        undecided = np.flatnonzero(~unique)
        own = cells[list(subset)]
        minimal = undecided[match_sums(own.take(candidates[undecided], axis=1), own, count[None, :])[0] == 1]
        unique[minimal] = True
        return unique, minimal

    spent = 0
    for size in range(1, n_keys + 1 if len(candidates) else 0):
        spent += math.comb(n_keys, size) * (len(count) + PASS_OVERHEAD) * (1 if cells.all() else 3)
        if spent > SEARCH_BUDGET and size > 2:
            return Suda(scores, by_key / max(scores.sum(), 1), size - 1)
        subsets, score = list(combinations(range(n_keys), size)), float(math.factorial(n_keys - size))
        found = dict(zip(subsets, in_threads(search, subsets, len(count)), strict=True))
        for subset, (_, minimal) in found.items():
            scores[candidates[minimal]] += score
            by_key[list(subset)] += score * len(minimal)
        smaller = {subset: unique for subset, (unique, _) in found.items()}
    return Suda(scores, by_key / max(scores.sum(), 1), n_keys)
