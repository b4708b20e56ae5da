"""The two objects that every job shares: a sample `Design`, and a set of `Replicates`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross, first_rows, group_sums, row_blocks
from sdcaudit.errors import DataError

REPLICATE_PREFIX = "repw"
MAX_REPLICATES = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A stratified cluster sample. Build one with `from_codes`, or from a DataFrame with `build_design`.

    Per record: `stratum`, `psu` and `ssu` (the second-stage unit, or None) count from 0 without gaps, and
    `weight` is the full-sample weight. PSUs are numbered across strata, in stratum order.
    Per stratum: `stratum_labels`, and `fraction`, the first-stage sampling fraction (0 ignores it; 1 is certainty).
    Per PSU: `psu_labels`. Labels are the codes as the input spelled them.
    With `centres_lonely`, a stratum's only PSU is measured against the mean of all PSUs.
    """

    stratum: IntArray
    psu: IntArray
    weight: FloatArray
    ssu: IntArray | None
    fraction: FloatArray
    stratum_labels: NDArray[Any]
    psu_labels: NDArray[Any]
    centres_lonely: bool = False

    def __post_init__(self) -> None:
        remedy = "Build the design with Design.from_codes or build_design."
        if any(part is not None and len(part) != len(self.weight) for part in (self.stratum, self.psu, self.ssu)):
            raise DataError("The design's codes and weights differ in length.", "Give one of each per record.")
        if not (np.isfinite(self.weight) & (self.weight >= 0)).all() or not self.weight.any():
            raise DataError("The design's weights are missing, negative or all zero.", "Give weights of 0 or more.")
        second_stage = [] if self.ssu is None else [(self.ssu, self.ssu.max() + 1)]
        for codes, count in ((self.stratum, self.n_strata), (self.psu, self.n_psus), *second_stage):
            if codes.min() < 0 or codes.max() != count - 1 or not np.bincount(codes).all():
                raise DataError("The design's codes do not count from 0 without gaps.", remedy)
        if (self.psu_stratum[self.psu] != self.stratum).any() or (np.diff(self.psu_stratum) < 0).any():
            raise DataError("The design's PSUs do not lie inside its strata, in stratum order.", remedy)
        if self.ssu is not None and (self.psu[first_rows(self.ssu)][self.ssu] != self.psu).any():
            raise DataError("A second-stage unit lies in more than one PSU.", remedy)
        if len(self.fraction) != self.n_strata or not ((self.fraction >= 0) & (self.fraction <= 1)).all():
            raise DataError("The sampling fractions are out of range.", "Give one per stratum, from 0 to 1.")

    @classmethod
    def from_codes(
        cls,
        *,
        weight: FloatArray,
        stratum: IntArray | None = None,
        psu: IntArray | None = None,
        ssu: IntArray | None = None,
        fraction: FloatArray | None = None,
    ) -> "Design":
        """Build a design from arrays with an entry per record. Codes are integers of 0 or more.

        PSU codes may repeat across strata, and SSU codes across PSUs. Without `stratum` there is one stratum;
        without `psu` every record is its own.
        """
        weight = np.asarray(weight, dtype=np.float64)
        stratum = np.ones(len(weight), dtype=np.int64) if stratum is None else np.asarray(stratum)
        psu = np.arange(1, len(weight) + 1) if psu is None else np.asarray(psu)
        stratum_code, psu_code = cross(stratum), cross(stratum, psu)
        leaders = first_rows(stratum_code)
        return cls(
            stratum=stratum_code,
            psu=psu_code,
            weight=weight,
            ssu=None if ssu is None else cross(psu_code, np.asarray(ssu)),
            fraction=np.zeros(len(leaders)) if fraction is None else np.asarray(fraction, dtype=np.float64)[leaders],
            stratum_labels=stratum[leaders],
            psu_labels=psu[first_rows(psu_code)],
        )

    @property
    def n_records(self) -> int:
        return len(self.weight)

    @property
    def n_strata(self) -> int:
        return len(self.stratum_labels)

    @property
    def n_psus(self) -> int:
        return len(self.psu_labels)

    @cached_property
    def psu_stratum(self) -> IntArray:
        """The stratum of each PSU."""
        return self.stratum[first_rows(self.psu)]

    @cached_property
    def psus_per_stratum(self) -> IntArray:
        return np.bincount(self.psu_stratum, minlength=self.n_strata)

    @property
    def is_lonely(self) -> BoolArray:
        """Whether each stratum has only one PSU, without being taken with certainty."""
        return (self.psus_per_stratum == 1) & (self.fraction < 1)

    def check_has_variance(self) -> None:
        """Refuse a design with a one-PSU stratum and no rule for it."""
        if self.is_lonely.any() and not self.centres_lonely:
            raise DataError(
                "The design has a stratum with only one PSU, so its variance cannot be estimated.",
                "Build the design with a lonely_psu rule: merge, adjust, certainty or split.",
            )

    def __repr__(self) -> str:
        return f"Design({self.n_records:,} records, {self.n_strata:,} strata, {self.n_psus:,} PSUs)"


@dataclass(frozen=True, eq=False, repr=False)
class Replicates:
    """Replicate weights, stored once per unit of records that share their factors.

    Record i has weight `base[i] * factors[unit[i], r]` in replicate r. `base` is the full-sample `weight`, except
    where a supplied file gives replicate weight to a record without full weight. `df` is the nominal degrees of
    freedom. The variance of an estimate is scale · Σ rscales[r] · (θ_r − centre)², about the full-sample estimate
    (`center` "full") or the mean of the replicates ("mean").

    Blind replicates are made to give the true variances of the `steered` variables, and in the levels of each column
    of `steered_domains` those of the variables listed for it. Their factors do not show that a domain lies in few
    PSUs, so `domain_df` gives, by column and level, the df of the steered domains that have fewer than `df`.
    """

    weight: FloatArray
    base: FloatArray
    factors: FloatArray
    unit: IntArray
    scale: float
    rscales: FloatArray
    df: int
    method: str
    center: Literal["full", "mean"] = "full"
    notes: tuple[str, ...] = ()
    steered: tuple[str, ...] = ()
    steered_domains: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    domain_df: Mapping[str, Mapping[str, int]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not len(self.weight) == len(self.base) == len(self.unit) or len(self.rscales) != self.n_replicates:
            raise DataError(
                "The parts of the replicate weights differ in length.",
                "Give a weight and a unit per record, and one rscales value per replicate.",
            )

    @property
    def is_blind(self) -> bool:
        """Whether every record has factors of its own, made to give certain variances, in place of a PSU's."""
        return self.method == "blind"

    @property
    def n_replicates(self) -> int:
        return int(self.factors.shape[1])

    def take(self, rows: slice | IntArray) -> "Replicates":
        """Return the replicates of some records. The factors are shared, not copied."""
        return replace(self, weight=self.weight[rows], base=self.base[rows], unit=self.unit[rows])

    def expand(self, rows: slice | IntArray = slice(None)) -> FloatArray:
        """Return the replicate weights of the given records, a row per record."""
        weights = self.factors.take(self.unit[rows], axis=0).astype(np.float64, copy=False)
        weights *= self.base[rows, None]
        return weights

    def changes(self, rows: slice | IntArray = slice(None)) -> FloatArray:
        """Return the replicate weights less the full weight, with as many digits as the factors have."""
        changes = self.factors.take(self.unit[rows], axis=0).astype(
            np.result_type(self.factors, np.float32), copy=False
        )
        changes *= self.base[rows, None].astype(changes.dtype)
        changes -= self.weight[rows, None].astype(changes.dtype)
        return changes

    def totals(self, values: FloatArray) -> FloatArray:
        """Return each replicate's weighted totals of a records × variables matrix, a row per replicate."""
        is_shared = len(self.factors) * 4 <= len(values)  # Else summing within units first would save nothing.
        sums = np.zeros((len(self.factors) if is_shared else self.n_replicates, values.shape[1]))
        # Blocks of factors that stay in the processor's cache are twice as quick.
        for rows in row_blocks(len(values), values.shape[1] if is_shared else 16 * self.n_replicates + values.shape[1]):
            weighted = values[rows] * self.base[rows, None]
            if is_shared:
                sums += group_sums(self.unit[rows], weighted, len(sums))
            else:
                sums += self.factors.take(self.unit[rows], axis=0).astype(np.float64, copy=False).T @ weighted
        return self.factors.T @ sums if is_shared else sums

    def deviations(self, estimates: FloatArray, full: FloatArray) -> FloatArray:
        """Return C, such that CᵀC is the covariance, from `estimates` with a row per replicate and the `full` ones.

        A replicate in which a figure is undefined is left out of its sum.
        """
        is_defined, centre = np.isfinite(estimates), full
        if self.center == "mean":  # Replicates with no share in the variance stay out of it, as in R's survey package.
            counts = (is_defined.T & (self.rscales > 0)).T
            centre = np.where(counts, estimates, 0).sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        changes = np.where(is_defined, estimates, centre) - np.where(is_defined.any(axis=0), centre, np.nan)
        return (changes.T * np.sqrt(self.scale * self.rscales)).T

    def variance(self, estimates: FloatArray, full: FloatArray) -> FloatArray:
        """Apply the variance formula to estimates with a row per replicate."""
        return (self.deviations(estimates, full) ** 2).sum(axis=0)

    def __repr__(self) -> str:
        return f"Replicates({self.method}, {len(self.weight):,} records, {self.n_replicates} replicates)"


def replicate_names(count: int) -> list[str]:
    """Return the names that replicate weights have in a release."""
    return [f"{REPLICATE_PREFIX}{number}" for number in range(1, count + 1)]
