"""The variances of a batch of estimates: by linearization on a design, or from replicates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, cross, first_rows, group_sums
from sdcaudit.design import Design, Replicates
from sdcaudit.errors import DataError, counted
from sdcaudit.estimation.domains import Domain
from sdcaudit.estimation.scores import Batch
from sdcaudit.estimation.statistics import POVERTY, Statistic
from sdcaudit.estimation.variance import stratum_variances
from sdcaudit.replication.weighting.reweight import FittedWeighting


class Linearization:
    """Taylor variances on one design, with the scores replaced by their residuals under the weighting."""

    def __init__(self, design: Design, weighting: FittedWeighting) -> None:
        self.design = design
        # A weighting step is linear and treats a cell's records alike, so it can work on sums over PSUs × cells.
        self.atom = cross(design.psu, *(step.cell for step in weighting.steps)) if weighting.steps else design.psu
        leaders = first_rows(self.atom)
        self.atom_psu = design.psu[leaders]
        self.steps = [
            (step.undo, step.cell[leaders], group_sums(self.atom, step.before, len(leaders)))
            for step in weighting.steps
        ]

    def by_stratum(self, batch: Batch) -> FloatArray:
        """Return each stratum's part of each figure's variance."""
        atom = self.atom[batch.rows]
        sums = np.column_stack([group_sums(atom, scores, len(self.atom_psu)) for scores in batch.scores])
        for undo, cell, before in reversed(self.steps):
            sums = undo(sums, cell, before)
        parts = stratum_variances(self.design, group_sums(self.atom_psu, sums, self.design.n_psus))
        return parts * _without_noise(parts.sum(axis=0), batch)


def replicate_variances(replicates: Replicates, batch: Batch) -> FloatArray:
    """Apply the variance formula. A replicate in which a figure is undefined is left out of that figure's sum."""
    estimates = np.asarray(batch.replicated).T
    is_defined = np.isfinite(estimates)
    centre = batch.estimate
    if replicates.center == "mean":
        counts = is_defined & (replicates.rscales > 0)[:, None]
        centre = np.where(counts, estimates, 0).sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
    variances = replicates.variance(np.where(is_defined, estimates, centre), batch.estimate)
    return np.where(is_defined.any(axis=0), variances * _without_noise(variances, batch), np.nan)


def figures(batch: Batch) -> dict[str, Any]:
    """Return the columns that every table of figures starts from."""
    lost = 0 if batch.replicated is None else (~np.isfinite(batch.replicated)).sum(axis=1)
    return {
        "statistic": batch.labels,
        "domain": [batch.domain] * len(batch.labels),
        "n": batch.n,
        "estimate": batch.estimate,
        "srs_variance": np.where(batch.srs_variance > 0, batch.srs_variance, np.nan),
        "lost_replicates": np.where(np.isnan(batch.estimate), 0, lost),
    }


def tabulate(parts: list[dict[str, Any]], domains: Sequence[Domain]) -> pd.DataFrame:
    """Join the columns of all batches into one table, domain by domain."""
    place = {domain.name: number for number, domain in enumerate(domains)}
    parts = sorted(parts, key=lambda part: place[part["domain"][0]])
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def check_lengths(data: pd.DataFrame, *designs: Design | Replicates | None) -> None:
    for design in designs:
        if design is not None and len(design.weight) != len(data):
            raise DataError(
                f"The data has {len(data):,} records, but its design or replicates have {len(design.weight):,}.",
                "Pass the same rows in the same order. For part of the sample, name a domain.",
            )


def cautions(table: pd.DataFrame, statistics: Sequence[Statistic], design: Design | Replicates) -> list[str]:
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
    is_rough = any(statistic.kind in ("quantile", *POVERTY) for statistic in statistics)
    if is_rough and isinstance(design, Replicates) and design.method in ("jk1", "jkn", "jk2"):
        notes.append(
            "A delete-one jackknife gives unreliable standard errors for quantiles and poverty measures. "
            "Fay's method and the bootstrap do not have this fault."
        )
    return notes


def t_quantile(df: FloatArray, confidence: float = 0.95) -> FloatArray:
    """Return the multiple of the standard error that makes half of a confidence interval."""
    from scipy.special import stdtrit

    return stdtrit(df, (1 + confidence) / 2)


def _without_noise(variances: FloatArray, batch: Batch) -> FloatArray:
    """Return 1 for each real variance, 0 for one that is rounding error (of a calibration total, say), else NaN."""
    is_noise = (variances <= 1e-12 * batch.srs_variance) | (np.sqrt(variances) <= 1e-10 * np.abs(batch.estimate))
    return np.where(np.isnan(batch.estimate), np.nan, ~is_noise)
