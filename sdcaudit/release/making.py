"""From a study to a release: mask the design, make replicate weights, redo the weighting, shuffle the rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sdcaudit.columns import find_columns, level_codes
from sdcaudit.files.limits import check_size
from sdcaudit.masking.methods import MaskingStep, add_noise, apply_step
from sdcaudit.masking.step import OPTIONS
from sdcaudit.plan.plan import Plan
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.replication.methods import make_replicates
from sdcaudit.replication.weighting.reweight import reweight
from sdcaudit.results import Progress
from sdcaudit.seeds import stream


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
            steps.append(apply_step(design, study.published, step, rng, withheld=not_steered, progress=progress))
        design = steps[-1].design

    progress("Making replicate weights", 0.0)
    rng = stream(seed, "replication")
    replicates = make_replicates(design, plan.replication, rng, study.published)
    check_size(design.n_records, replicates.n_replicates)
    for step in plan.masking:
        replicates = add_noise(replicates, study.published, step, rng)
    replicates = reweight(replicates, study.published, plan.weighting)
    return replace(shuffle_records(study, plan, seed), replicates=replicates, steps=tuple(steps))


def shuffle_records(study: Study, plan: Plan, seed: int) -> Release:
    """Draw the order of the rows, and new numbers for the ids that the plan names."""
    rng = stream(seed, "order")
    data = study.published[study.public_columns].copy(deep=False)
    order = rng.permutation(len(data))
    for name in find_columns(data.columns, plan.release.renumber):
        codes, labels = level_codes(data[name])
        numbers = np.append(rng.permutation(len(labels)) + 1, 0)[codes]
        data[name] = pd.arrays.IntegerArray(numbers, codes < 0) if (codes < 0).any() else numbers
    return Release(data, study.weight, order)
