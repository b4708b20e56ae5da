"""From a study to a release: mask the design, make replicate weights, redo the weighting, shuffle the rows."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sdcaudit.arrays import BoolArray, IntArray, row_blocks
from sdcaudit.audit.study import Study
from sdcaudit.columns import find_columns, level_codes
from sdcaudit.design import Replicates, replicate_names
from sdcaudit.files.limits import check_size
from sdcaudit.masking.methods import MaskingResult, MaskingStep, add_noise, apply_step
from sdcaudit.masking.step import OPTIONS
from sdcaudit.plan.plan import Plan
from sdcaudit.replication.methods import make_replicates
from sdcaudit.replication.weighting.reweight import reweight
from sdcaudit.results import Progress, no_progress
from sdcaudit.seeds import stream


@dataclass(frozen=True, eq=False, repr=False)
class Release:
    """A public file, and the confidential way back from it.

    `data` holds the released columns and `replicates` their weights, both in the input's order. Row i of the public
    file is row `order[i]` of the input. `steps` is what each masking step did.
    """

    data: pd.DataFrame
    weight: str
    order: IntArray
    replicates: Replicates | None = None
    steps: tuple[MaskingResult, ...] = field(default=())

    @property
    def replicate_names(self) -> list[str]:
        return replicate_names(self.replicates.n_replicates) if self.replicates else []

    @property
    def moved(self) -> BoolArray | None:
        """Whether a swap moved each record, or None without a swap."""
        flags = [step.moved for step in self.steps if step.moved is not None]
        return np.any(flags, axis=0) if flags else None

    def blocks(self, progress: Progress = no_progress) -> Iterator[pd.DataFrame]:
        """Yield the public file in runs of rows, so that its replicate weights are never held whole."""
        names = self.replicate_names
        for block in row_blocks(len(self.order), self.data.shape[1] + len(names)):
            progress("Writing the release", block.start / len(self.order))
            rows = self.order[block]
            frame = self.data.take(rows).reset_index(drop=True)
            if self.replicates:
                frame = pd.concat([frame, pd.DataFrame(self.replicates.expand(rows), columns=names)], axis=1)
            yield frame

    def to_frame(self) -> pd.DataFrame:
        """Return the public file."""
        return pd.concat(self.blocks(), ignore_index=True)

    def key(self) -> pd.DataFrame:
        """Return for each input row its `release_row`, and the `masked_stratum` and `masked_psu` that it counts in."""
        release_row = np.empty_like(self.order)
        release_row[self.order] = np.arange(len(self.order))
        key = pd.DataFrame({"release_row": release_row})
        return key.join(self.steps[-1].to_frame()[["masked_stratum", "masked_psu"]]) if self.steps else key

    def __repr__(self) -> str:
        return f"Release({len(self.order):,} records, {len(self.replicate_names)} replicates)"


def build_release(study: Study, plan: Plan, seed: int, progress: Progress) -> Release:
    """Run the plan's masking steps in order, then replicate and weight the masked design."""
    design, steps = study.design, []
    not_steered = (study.weight, *study.withheld, *plan.release.renumber)
    for number, step in enumerate(plan.masking or (MaskingStep(method="none"),)):
        progress("Masking", 0.0)
        if "domains" in OPTIONS[step.method] and not step.domains:
            step = step.model_copy(update={"domains": plan.precision.domains})
        rng = stream(seed, f"masking {number}")
        # Sums depend on the number of threads in their last digit, which a greedy search would turn into another swap.
        with threadpool_limits(1, user_api="blas"):
            steps.append(apply_step(design, study.data, step, rng, withheld=not_steered, progress=progress))
        design = steps[-1].design

    progress("Making replicate weights", 0.0)
    rng = stream(seed, "replication")
    replicates = make_replicates(design, plan.replication, rng, study.data)
    check_size(design.n_records, replicates.n_replicates)
    for step in plan.masking:
        replicates = add_noise(replicates, study.data, step, rng)
    replicates = reweight(replicates, study.data, plan.weighting)
    shuffled = shuffle_records(study.published[study.public_columns], study.weight, plan, seed)
    return replace(shuffled, replicates=replicates, steps=tuple(steps))


def shuffle_records(data: pd.DataFrame, weight: str, plan: Plan, seed: int) -> Release:
    """Draw the order of the rows, and new numbers for the ids that the plan names."""
    rng = stream(seed, "order")
    order = rng.permutation(len(data))
    data = data.copy(deep=False)
    for name in find_columns(data.columns, plan.release.renumber):
        codes, labels = level_codes(data[name])
        numbers = np.append(rng.permutation(len(labels)) + 1, 0)[codes]
        data[name] = pd.arrays.IntegerArray(numbers, codes < 0) if (codes < 0).any() else numbers
    return Release(data, weight, order)
