"""What a reader must know before trusting a table of standard errors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sdcaudit.design import Replicates
from sdcaudit.errors import counted
from sdcaudit.estimation.scores import moves_little
from sdcaudit.estimation.statistics import Statistic
from sdcaudit.precision.variances.estimators import TaylorEstimator

_SAMPLE = 20_000


def cautions(table: pd.DataFrame, statistics: Sequence[Statistic], replicates: Replicates | None) -> list[str]:
    """Return notes on the figures of a table whose standard errors are absent or should not be trusted."""
    notes = []
    if undefined := int(table["estimate"].isna().sum()):
        notes.append(
            f"{counted(undefined, 'figure')} could not be estimated: the domain has no weighted record with the "
            "variables, a divisor is 0, or a regression cannot be fitted there."
        )
    if lost := int((table["lost_replicates"] > 0).sum()):
        notes.append(
            f"{counted(lost, 'figure')} could not be estimated in every replicate. Leaving those replicates out "
            "understates the standard error; Fay's method keeps every record in every replicate."
        )
    uses_quantile = any(statistic.uses_quantile for statistic in statistics)
    if uses_quantile and replicates and replicates.method in ("jk1", "jkn", "jk2"):
        notes.append(
            "A delete-one jackknife gives unreliable standard errors for quantiles and poverty measures. "
            "Fay's method and the bootstrap do not have this fault."
        )
    if uses_quantile and replicates and moves_little(replicates):
        notes.append(
            "These replicates move too little for a quantile to be recomputed in each, so its standard error comes "
            "from the replicates of its score. In other software, ask for Woodruff's method."
        )
    return notes


def comparison_notes(table: pd.DataFrame, statistics: Sequence[Statistic], *, has_truth: bool) -> list[str]:
    """Return notes on what a comparison with the true design leaves out."""
    if table.empty:
        return []
    if not has_truth:
        return ["The true design is not known, so the standard errors cannot be checked for bias."]
    notes = []
    if flat := int((table["true_se"] == 0).sum()):
        notes.append(
            f"The summary leaves out {counted(flat, 'figure')} with a true standard error of 0, such as a constant, "
            "a calibration total or the mean of a domain inside one PSU."
        )
    if table["steered"].all():
        notes.append("Every statistic uses a steered variable. Those that analysts add will fare worse.")
    if any(statistic.uses_quantile for statistic in statistics):
        notes.append(
            "For quantiles and poverty measures, replicate and linearized standard errors differ even without masking."
        )
    return notes


def weight_notes(truth: TaylorEstimator, replicates: Replicates) -> list[str]:
    """Return a note if the replicates seem reweighted, while the true standard errors allow for no weighting."""
    if replicates.is_blind or not isinstance(truth.row, slice):
        return []
    if not np.allclose(truth.weighting.weight, truth.weight, rtol=1e-6, atol=0):
        return [
            "The replicates' full weight is not the true design's. Both sides use it, but the true standard errors "
            "do not allow for the weighting that made it, so the ratios include its effect."
        ]
    is_blurred = not np.allclose(truth.weight, replicates.weight, rtol=1e-6, atol=0)
    if truth.weighting.steps or is_blurred or _count_patterns(replicates) <= 2 * truth.design.n_psus:
        return []
    return [
        "The replicate factors vary inside PSUs, as they do after reweighting or noise. The true standard errors "
        "allow for no weighting, so the ratios include its effect."
    ]


def shows_no_clusters(replicates: Replicates) -> bool:
    """Whether nearly every record, or every small household, has factors of its own."""
    sampled = min(int(np.count_nonzero(replicates.weight)), _SAMPLE)
    return replicates.is_blind or _count_patterns(replicates) > max(sampled / 2, 5 * replicates.n_replicates)


def _count_patterns(replicates: Replicates) -> int:
    """Count the distinct rows of factors in a sample of the weighted records."""
    weighted = np.flatnonzero(replicates.weight)
    units = np.unique(replicates.unit[weighted[:: max(1, len(weighted) // _SAMPLE)]])
    # Steps of 0.05 absorb the blur of rounded weights, while reweighting and noise move factors further.
    return len(pd.DataFrame(np.round(replicates.factors[units, :32] * 20)).drop_duplicates())
