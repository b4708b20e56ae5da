"""What the owner tells the attack beside the file and the truth."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.attack.findings import Finding
from sdcaudit.attack.ratios import Ratios


@dataclass(frozen=True)
class Limits:
    """The most exposure for any intruder and for an outsider, and the most that a side channel may add."""

    anyone: float = 0.5
    outsider: float | None = None
    side_channel: float = 0.1

    def of(self, *, worst_case: bool) -> float:
        return self.anyone if worst_case or self.outsider is None else min(self.anyone, self.outsider)

    def are_broken_by(self, finding: Finding) -> bool:
        level = finding.exposure or 0.0
        added = finding.figures.get("added_exposure", level) if finding.channel == "side channel" else 0.0
        return level > self.of(worst_case=finding.worst_case) or added > self.side_channel


@dataclass(frozen=True, eq=False)
class EarlierRelease:
    """Another public file of the same sample: its `name`, its columns, and the ratios of any replicate weights."""

    name: str
    data: pd.DataFrame
    ratios: Ratios | None


@dataclass(frozen=True, eq=False)
class Context:
    """`input_rows` and `households` have an entry for each record of the release. Neither reaches an outsider.

    `once` keeps work that does not depend on the masking, under a key, and such work draws from `seed`. The values of
    `renumbered` columns differ between releases, but tell the same. A finding over the `limits` gets remedies.
    """

    weight: str = "the full weight"
    input_rows: IntArray | None = None
    households: IntArray | None = None
    renumbered: tuple[str, ...] = ()
    earlier: tuple[EarlierRelease, ...] = ()
    limits: Limits = Limits()
    seed: int = 0
    once: Callable[[str, Callable[[], Any]], Any] = lambda key, work: work()
