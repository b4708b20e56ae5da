"""Cutting PSUs in halves, and joining the halves anew (Lu 2004, §5.5).

Which half of a PSU counts as its first is drawn at random: choosing it from the data would bias the variance.
"""

from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows, rank_within
from sdcaudit.columns import find_column, level_codes
from sdcaudit.design import Design
from sdcaudit.errors import DataError, counted
from sdcaudit.estimation.terms import Term, TermReader, is_categorical
from sdcaudit.masking.method import MaskingMethod, MethodSettings
from sdcaudit.masking.pseudo_design import pseudo_design
from sdcaudit.masking.result import MaskingResult
from sdcaudit.settings import SettingError

if TYPE_CHECKING:
    from sdcaudit.masking.job import Job

Cut = Literal["clustered", "alternating", "random"]


class SplitSettings(MethodSettings):
    cut: Cut | None = Field(None, description="How to halve a PSU. Default: clustered with order_by, else random.")
    order_by: str | None = Field(None, description="The column that orders a PSU's units before it is halved.")

    def check(self) -> None:
        if self.cut == "clustered" and self.order_by is None:
            raise SettingError("order_by", "is missing.", "Name the column that a clustered cut orders the units by.")
        if self.cut == "random" and self.order_by is not None:
            raise SettingError("order_by", "does not apply to a random cut.", "Leave out one of them.")


SPLIT = MaskingMethod("split", f"{__name__}:split", SplitSettings)
RECOMBINE = MaskingMethod("recombine", f"{__name__}:recombine", SplitSettings)


def split(job: "Job") -> MaskingResult:
    """Make each half a pseudo-PSU. A stratum of two PSUs becomes two strata, each with a half of both (5.4).

    Any other stratum stays one, with twice the PSUs, as NHANES 1999-2000 did for its jackknife.
    """
    design, rng = job.design, job.rng
    part, psu, half = _halves(job)
    stratum = design.psu_stratum[psu]
    is_pair = (design.psus_per_stratum == 2) & (np.bincount(stratum) == 4)
    new_stratum = 2 * stratum + is_pair[stratum] * ((half + psu) % 2)
    masked = pseudo_design(design, part, new_stratum, np.arange(len(psu)), design.fraction[stratum], rng)
    note = (
        "Splitting doubles the nominal degrees of freedom and tends to understate standard errors. "
        "Each pseudo-PSU still holds records of one true PSU only."
    )
    return _result(job, masked, psu, note)


def recombine(job: "Job") -> MaskingResult:
    """Join the first half of each PSU to the second half of another PSU of its stratum, in a random ring (5.5)."""
    design, rng = job.design, job.rng
    part, psu, half = _halves(job)
    stratum = design.psu_stratum[psu]
    place = rank_within(design.psu_stratum, rng.random(design.n_psus))
    new_psu = (place[psu] + half) % design.psus_per_stratum[stratum]
    masked = pseudo_design(design, part, stratum, new_psu, design.fraction[stratum], rng)
    note = "Recombining cancels the differences between PSUs, so it understates the errors of clustered variables."
    return _result(job, masked, psu, note)


def _halves(job: "Job") -> tuple[IntArray, IntArray, IntArray]:
    """Return each record's part, and each part's PSU and half (0 or 1). A PSU that cannot be cut is one half 0."""
    design, data, step, rng = job.design, job.data, job.step, job.rng
    unit = np.arange(design.n_records) if design.ssu is None else design.ssu
    home = design.psu[first_rows(unit)]
    weighted = np.bincount(unit, design.weight) > 0
    can_cut = (np.bincount(home, weighted) >= 2) & (design.fraction[design.psu_stratum] < 1)
    if not can_cut.any():
        raise DataError(
            "No PSU has two units with weight, so none can be cut in half.",
            "Check the PSU and second-stage columns. A sample without clusters can be masked by method combine.",
        )
    shuffled = rng.permutation(len(home))
    if step.order_by is not None:
        order = np.lexsort((shuffled, _unit_means(data, step.order_by, unit)))
    else:
        order = np.arange(len(home)) if step.cut == "alternating" else shuffled
    group = 2 * home + weighted  # Units without weight are halved apart, so that they do not unbalance the rest.
    rank = rank_within(group, np.argsort(order))
    second = rank % 2 == 1 if step.cut == "alternating" else 2 * rank >= np.bincount(group)[group]
    half = (second ^ (rng.random(design.n_psus) < 0.5)[home]) & can_cut[home]
    part = cross(home, half.astype(np.int64))
    leaders = first_rows(part)
    return part[unit], home[leaders], half[leaders].astype(np.int64)


def _unit_means(data: pd.DataFrame, name: str, unit: IntArray) -> FloatArray:
    """Return each unit's mean of a column, or of the rank of its text. Units without a value get NaN: last."""
    name = find_column(data.columns, name)
    if is_categorical(data[name]):
        codes = level_codes(data[name])[0]
        values = np.where(codes < 0, np.nan, codes)
    else:
        values = TermReader(data).values(Term(name))
    return pd.Series(values).groupby(unit).mean().to_numpy()


def _result(job: "Job", masked: Design, part_psu: IntArray, note: str) -> MaskingResult:
    design, data, step = job.design, job.data, job.step
    n_cut = len(part_psu) - design.n_psus
    whole = f"{counted(design.n_psus - n_cut, 'PSU')} stayed whole, having one unit or being taken with certainty."
    return MaskingResult(
        method=step.method,
        summary=f"Cut {counted(n_cut, 'PSU')} in half, and made {masked.n_psus:,} pseudo-PSUs "
        f"in {counted(masked.n_strata, 'stratum', 'strata')}.",
        design=masked,
        steered=() if step.order_by is None else (find_column(data.columns, step.order_by),),
        details={"cut": step.cut or ("random" if step.order_by is None else "clustered"), "psus_cut": n_cut},
        notes=(note,) if n_cut == design.n_psus else (note, whole),
    )
