"""What a masking method is given."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.design import Design
from sdcaudit.masking.companion import Companion
from sdcaudit.masking.previous import Previous
from sdcaudit.masking.step import MaskingStep
from sdcaudit.replication.methods import Replication
from sdcaudit.results import Progress, no_progress


@dataclass(frozen=True, eq=False)
class Job:
    """One step on one design. The `withheld` columns of `data` will not be released; the `first` are always steered.

    The rest is for methods that make replicates. `tables` holds the released weights, the main one first; by
    default it is the design's. `household` numbers the records that the release shows to belong together.
    `earlier` holds the releases that this one follows, the oldest first. `changes` names columns that are not
    released, but that analysts can compute from this release and the last: they are steered after the `variables`.
    `prepared` is what the method has worked out beforehand for this job, if anything.
    """

    design: Design
    data: pd.DataFrame
    step: MaskingStep
    rng: np.random.Generator
    withheld: Collection[str] = ()
    progress: Progress = no_progress
    first: Sequence[str] = ()
    tables: Sequence[Companion] = ()
    household: IntArray | None = None
    replication: Replication = field(default_factory=Replication)
    earlier: Sequence[Previous] = ()
    changes: Sequence[str] = ()
    prepared: Any = None

    def __post_init__(self) -> None:
        if not self.tables:
            object.__setattr__(self, "tables", (Companion(self.data, self.design.weight, withheld=self.withheld),))
