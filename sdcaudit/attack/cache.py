"""Work on the released columns alone. No masking changes its outcome, so all attacks on one input share it."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sdcaudit.seeds import digest_of

T = TypeVar("T")


@dataclass(eq=False)
class AttackCache:
    """Outcomes, each kept under the values that it was worked out from.

    The work draws from `seed` and from no attack's own generator, so it does not matter which attack asks first.
    """

    seed: int = 0
    _outcomes: dict[tuple[object, ...], Any] = field(default_factory=dict, init=False)

    def once(self, work: Callable[[], T], *inputs: object) -> T:
        """Return `work()`, which must depend on nothing but the `inputs`: tables, arrays or hashable values."""
        key = (work.__qualname__, *map(_digest, inputs))
        if key not in self._outcomes:
            self._outcomes[key] = work()
        return self._outcomes[key]


def _digest(value: object) -> object:
    if isinstance(value, pd.DataFrame):
        return tuple(value.columns), digest_of(value)
    return hashlib.sha256(value.tobytes()).digest() if isinstance(value, np.ndarray) else value
