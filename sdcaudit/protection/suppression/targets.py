"""The target of local suppression, and the sets of keys that it may blank in a record."""

from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.risk.measures.counts import key_counts, own_sums
from sdcaudit.risk.measures.individual import individual_risk

# All 2^12 masks of this many keys can be tried. Further keys, the costliest, are left as they are.
MOST_KEYS = 12


@dataclass(frozen=True)
class Target:
    """A record is safe when at least `k` records match it and its individual risk is at most `max_risk`."""

    k: int
    max_risk: float | None = None

    @property
    def text(self) -> str | None:
        parts = [f"matches at least {self.k} records"] if self.k > 1 else []
        parts += [f"has an individual risk of at most {self.max_risk:g}"] if self.max_risk else []
        return f"every record {' and '.join(parts)}" if parts else None

    def allows(self, count: FloatArray, total: FloatArray) -> BoolArray:
        """Say which records meet `max_risk`, given the number and the total weight of those that match them."""
        return individual_risk(count, total) <= (self.max_risk or np.inf)

    def is_met(self, codes: IntArray, weight: FloatArray, *, wildcard: bool) -> bool:
        """Say whether every record of these key codes is safe."""
        own = own_sums(codes + (not wildcard), codes + (not wildcard), np.array([np.ones(len(weight)), weight]))
        return bool((key_counts(codes, weight, wildcard=wildcard)[0] >= self.k).all() and self.allows(*own).all())


@dataclass(frozen=True, eq=False)
class BlankPatterns:
    """Every set of the `keys` that may be blanked in a record, as a bit mask.

    Mask m holds keys[j] if bit j of m is set. `blanks` has a row per key of the file and a column per mask, and `cost`
    an entry per mask.
    """

    keys: IntArray
    blanks: BoolArray
    cost: FloatArray

    @classmethod
    def of(cls, cost: FloatArray, codes: IntArray) -> "BlankPatterns":
        """List the masks. A key with infinite cost is kept. Among equals, keys with fewer values are spared."""
        keys = np.lexsort((-codes.max(axis=1), cost))[: min(MOST_KEYS, int(np.isfinite(cost).sum()))]
        blanks = np.zeros((len(cost), 2 ** len(keys)), dtype=bool)
        blanks[keys] = np.arange(2 ** len(keys)) >> np.arange(len(keys))[:, None] & 1
        return cls(keys, blanks, cost[keys] @ blanks[keys])

    def by_cost(self) -> BoolArray:
        """Return the masks but the empty one, a row each, the cheapest first."""
        return self.blanks.T[np.argsort(self.cost, kind="stable")[1:]]
