"""What a masking method is given."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.design import Design
from sdcaudit.masking.step import MaskingStep
from sdcaudit.results import Progress, no_progress


@dataclass(frozen=True, eq=False)
class Job:
    """One step on one design. The `withheld` columns of `data` will not be released."""

    design: Design
    data: pd.DataFrame
    step: MaskingStep
    rng: np.random.Generator
    withheld: Collection[str] = ()
    progress: Progress = no_progress
