"""Recognising the replication method, Fay's factor and the variance scale from the weights alone.

Every method gives a PSU Σ_r c_r (f_r − 1)² = 1, where c_r = scale · rscales[r]. So the factors fix the scale, except
for a finite population correction that was put in the scale and not in the factors.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.attack.clustering.clarity import ClusterMeans
from sdcaudit.attack.clustering.patterns import exact_levels
from sdcaudit.attack.clustering.transform import has_three_levels
from sdcaudit.attack.recovery.strata import RecoveredStrata
from sdcaudit.replication.supplied import Declared

Confidence = Literal["high", "medium", "none"]

# Methods in one set cannot be told apart by their factors.
LOOK_ALIKES = ({"jk1", "delete-a-group", "jkn"}, {"brr", "boma", "fay"}, {"brr", "boma", "bootstrap"})
# Reweighted factors show the scale and Fay's factor no more closely than this.
SCALE_TOLERANCE, RHO_TOLERANCE = 0.06, 0.011
# A unit with a factor under this is dropped from the replicate.
DROPPED = 0.05


@dataclass(frozen=True)
class Recognition:
    """The replication method as the weights show it, with the `evidence` in words.

    `method` is None if it was not recognised, and `scale` is None unless the weights support one.
    """

    method: str | None
    confidence: Confidence
    evidence: str
    fay_rho: float | None = None
    scale: float | None = None
    rscales: tuple[float, ...] | None = None

    def to_declared(self) -> Declared | None:
        """Return what the producer would have declared, or None unless the weights support a scale."""
        if self.scale is None:
            return None
        return Declared.given(replication=self.method, fay_rho=self.fay_rho, scale=self.scale, rscales=self.rscales)

    def disagreements(self, declared: Declared | None) -> tuple[str, ...]:
        """Return a warning for each thing declared that the weights contradict."""
        if declared is None:
            return ()
        return tuple(filter(None, (self._on_method(declared), self._on_rho(declared), self._on_scale(declared))))

    def _on_method(self, declared: Declared) -> str | None:
        if not self.method or not declared.replication or declared.replication == self.method:
            return None
        warning = f"The method was declared as {declared.replication}, but {self.evidence}: {self.method}."
        if not any({declared.replication, self.method} <= alike for alike in LOOK_ALIKES):
            return warning
        if declared.replication == "brr" and self.method == "fay":
            return f"{warning} Variances would be too small."
        if self.method == "jkn" and self.rscales and declared.scale is None and declared.rscales is None:
            quotient = (1 - 1 / len(self.rscales)) / float(np.mean(self.rscales))
            if quotient > 1 + SCALE_TOLERANCE:
                return f"{warning} Variances would be about {quotient:.2g} times the right ones."
        return None

    def _on_rho(self, declared: Declared) -> str | None:
        rho = 0.0 if self.method == "brr" else self.fay_rho
        if declared.fay_rho is None or rho is None or abs(declared.fay_rho - rho) <= RHO_TOLERANCE:
            return None
        return (
            f"Fay's factor was declared as {declared.fay_rho:g}, but the weights show {rho:g}. With the declared "
            f"one, standard errors would be {(1 - rho) / (1 - declared.fay_rho):.2f} times the right ones."
        )

    def _on_scale(self, declared: Declared) -> str | None:
        if self.scale is None or (declared.scale is None and declared.rscales is None):
            return None
        given = (declared.scale or 1) * np.mean(declared.rscales or 1)
        quotient = float(given / (self.scale * np.mean(self.rscales or 1)))
        if abs(quotient - 1) <= SCALE_TOLERANCE:
            return None
        return (
            f"The declared scale gives variances {quotient:.3g} times those that the weights imply. "
            "Only a finite population correction explains a smaller one."
        )

    def __str__(self) -> str:
        if self.method is None:
            return f"The replication method was not recognised: {self.evidence}."
        rho = "" if self.fay_rho is None else f" with factor {self.fay_rho:g}"
        scale = "The weights do not show the scale." if self.scale is None else f"The scale is {self.scale:.6g}."
        return f"The weights look like {self.method}{rho} ({self.confidence} confidence): {self.evidence}. {scale}"


def recognise(units: ClusterMeans, strata: RecoveredStrata) -> Recognition:
    """Name the method from the mean factors of the clusters, or from single rows where there are no clusters."""
    # Lone records are left out if most clusters are larger, and so are certainty units, whose factors stay near 1.
    is_solid = units.sizes >= min(2, np.quantile(units.sizes, 0.5))
    departures = np.abs(units.factors - 1).max(axis=1)
    keep = is_solid & (departures > max(0.02, 0.3 * np.quantile(departures[is_solid], 0.9)))
    if keep.sum() < 2 or units.factors.shape[1] < 2:
        return Recognition(None, "none", "the replicate weights hardly differ from the full weight")
    factors = units.factors[keep]
    found = _jackknife(factors, strata.of_unit[keep], strata.is_single) or _paired_jackknife(factors)
    found = found or _random_groups(factors) or _half_samples(factors) or _successive_differences(factors)
    found = found or _bootstrap(factors, has_strata=bool(strata.count) or strata.is_single)
    return found or Recognition(None, "none", "the factors fit none of the usual methods")


def _jackknife(factors: FloatArray, stratum: np.ndarray, is_single: bool) -> Recognition | None:
    """Tell jk1 from jkn. The latter gets its `rscales` only if every replicate fits the recovered strata."""
    is_dropped = factors < DROPPED
    if np.mean(is_dropped.sum(axis=1) == 1) < 0.9:
        return None
    n_units, n_replicates = factors.shape
    evidence = "each unit is dropped from exactly one replicate"
    raised = np.where(is_dropped, 0, factors).max(axis=1) / np.median(factors, axis=1).clip(1e-6)
    if is_single or ((stratum < 0).all() and n_units == n_replicates and np.median(raised) < 1.03):
        return Recognition("jk1", "high", f"{evidence}, and the rest share its weight", scale=1 - 1 / n_units)
    unit, replicate = np.nonzero(is_dropped)
    if (stratum[unit] < 0).any():
        return Recognition("jkn", "medium", f"{evidence}, but the strata do not show")
    stratum_size = np.bincount(stratum[stratum >= 0])[stratum[unit]]
    rscales = np.zeros(n_replicates)
    rscales[replicate] = 1 - 1 / stratum_size
    evidence += ", and its stratum shares its weight"
    is_idle = np.abs(factors[:, rscales == 0] - 1).max(initial=0) < 0.02
    is_mate = (stratum[:, None] == stratum[unit]) & ~is_dropped[:, replicate]
    shared = np.sum(np.where(is_mate, factors[:, replicate] - 1, 0), axis=0)  # 1 where the stratum is right.
    if (rscales[replicate] != 1 - 1 / stratum_size).any() or not is_idle or shared.min() < 0.5:
        return Recognition("jkn", "medium", evidence)
    return Recognition("jkn", "high", evidence, scale=1.0, rscales=tuple(rscales.tolist()))


def _paired_jackknife(factors: FloatArray) -> Recognition | None:
    heights = np.sort(np.abs(factors - 1), axis=1)
    peak = np.take_along_axis(factors, np.abs(factors - 1).argmax(axis=1)[:, None], axis=1)
    if np.mean(heights[:, -1] > 2.5 * heights[:, -2]) < 0.7 or not 0.25 < np.mean(peak < 1) < 0.75:
        return None
    evidence = "most units depart from 1 in one replicate, half of them up and half down"
    if np.mean(peak[peak < 1] < DROPPED) > 0.9:
        return Recognition("jk2", "high", evidence, scale=1.0)
    low = _round_number(peak[peak < 1])
    return Recognition("jk2", "medium", evidence, scale=None if low is None else 1 / (1 - low) ** 2)


def _random_groups(factors: FloatArray) -> Recognition | None:
    n_groups = factors.shape[1]
    if n_groups < 3 or ((factors > DROPPED).sum(axis=1) != 1).any():
        return None
    is_inflated = abs(np.median(factors.max(axis=1)) / n_groups - 1) < 0.2
    scale = 1 / (n_groups * (n_groups - 1)) if is_inflated else None
    return Recognition("random-groups", "high", "each unit is in exactly one replicate", scale=scale)


def _kurtosis(factors: FloatArray) -> float:
    """Return about 1 for two levels, 3 for a bell shape, and far more for a jackknife."""
    squares = (factors - 1) ** 2
    return float(np.mean(squares**2) / np.mean(squares) ** 2)


def _half_samples(factors: FloatArray) -> Recognition | None:
    """Recognise two levels that average 1: brr or a half-sample bootstrap if the lower is 0, and else fay."""
    is_up = factors > (DROPPED if np.mean(factors < DROPPED) > 0.35 else 1)
    if not 0.35 < is_up.mean() < 0.65 or _kurtosis(factors) > 1.6:
        return None
    low, high = np.median(factors[~is_up]), np.median(factors[is_up])
    if abs(low + high - 2) > 0.2 or np.mean(np.abs(factors - 1) < 0.1 * (high - low)) > 0.08:
        return None
    n_replicates = factors.shape[1]
    signs = np.where(is_up, 1.0, -1.0)[:500]
    cosines = np.abs(signs @ signs.T) / n_replicates
    is_balanced = np.mean(cosines[cosines < 0.9] < 0.02) > 0.7 if (cosines < 0.9).any() else True
    evidence = f"the factors take two levels, near {low:.2f} and {high:.2f}"
    if low < 0.02:
        evidence += ", in a balanced pattern" if is_balanced else ", at random"
        return Recognition("brr" if is_balanced else "bootstrap", "high", evidence, scale=1 / n_replicates)
    rho = _round_number(factors[~is_up] * 2 / (low + high))
    if rho is None:
        return Recognition("fay", "medium", f"{evidence}, too blurred to fix Fay's factor")
    confidence: Confidence = "high" if abs(rho - low) < 0.012 else "medium"
    return Recognition("fay", confidence, evidence, fay_rho=rho, scale=1 / (n_replicates * (1 - rho) ** 2))


def _round_number(values: FloatArray) -> float | None:
    """Return the low factor that the values were made with: their common value, or a round one that they centre on.

    Calibration takes up part of every departure, which lifts the low level by more the more it scatters them.
    """
    first, middle, third = np.quantile(values, [0.25, 0.5, 0.75]).tolist()
    if third - first < 1e-3:
        return round(middle, 3 if third - first > 1e-5 else 5)
    lift, error = 8 * (third - first) ** 2 / max(0.05, 1 - middle), min(0.012, third - first)
    for step in (0.1, 0.05):
        nearest = round(round(middle / step) * step, 2)
        if lift + error < step and -error < middle - nearest < lift / 2 + error and nearest < 1:
            return nearest
    return None


def _successive_differences(factors: FloatArray) -> Recognition | None:
    if not has_three_levels(factors):
        return None
    evidence = "the factors take three levels, near 0.29, 1 and 1.71"
    return Recognition("sdr", "high", evidence, scale=4 / factors.shape[1])


def _bootstrap(factors: FloatArray, *, has_strata: bool) -> Recognition | None:
    """A bootstrap drops from a quarter to a half of the units, and a mean bootstrap has bell-shaped factors."""
    n_replicates = factors.shape[1]
    spread = float(np.mean((factors - 1) ** 2))
    if 0.25 < np.mean(factors < DROPPED) < 0.55:
        evidence = "units are dropped at random, and the others counted once or more"
        if abs(spread - 1) > 0.05 + 5 / np.sqrt(factors.size):
            return Recognition("bootstrap", "medium", evidence)
        return Recognition("bootstrap", "high", evidence, scale=1 / n_replicates)
    if not has_strata or spread > 0.3 or not 2.5 < _kurtosis(factors) < 4:
        return None
    draws = _draws_averaged(factors, spread)
    evidence = "the factors scatter closely round 1, and sum to a constant in each stratum"
    return Recognition("mean-bootstrap", "medium", evidence, scale=None if draws is None else draws / n_replicates)


def _draws_averaged(factors: FloatArray, spread: float) -> int | None:
    """Return the S of a mean bootstrap that was not reweighted, whose factors move in steps of n / ((n − 1) S)."""
    steps = []
    for row in factors[:50]:
        levels = exact_levels(row[None, :])
        if levels is not None and len(levels) > 2:
            steps.append(np.diff(levels).min())
    if not steps:
        return None
    draws = np.arange(max(2, int(0.85 / spread)), int(1.15 / spread) + 2)
    sizes = np.arange(2, 41)
    possible = (sizes / (sizes - 1))[None, :] / draws[:, None]
    fits = (np.abs(possible[:, :, None] / np.array(steps) - 1).min(axis=1) < 2e-3).mean(axis=1) > 0.9
    return int(draws[fits][0]) if fits.sum() == 1 else None
