"""From the columns that describe a sample to a `Design`, with rules for certainty PSUs and one-PSU strata."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from sdcaudit.arrays import BoolArray, FloatArray, first_rows
from sdcaudit.columns import describe_rows, find_column, full_weight, identifier_codes, label_text
from sdcaudit.design import Design
from sdcaudit.errors import DataError, UsageError, counted, listing
from sdcaudit.replication.flags import flag_values
from sdcaudit.replication.restratify import merge_lonely, open_psus
from sdcaudit.settings import Settings


class DesignSettings(Settings):
    """The columns that describe how the sample was drawn."""

    naming_columns = ("weight", "stratum", "psu", "ssu", "fpc", "certainty")

    weight: str = Field(description="The full-sample weight.")
    stratum: str | None = Field(None, description="The stratum. Without it the sample is one stratum.")
    psu: str | None = Field(
        None, description="The primary sampling unit; codes may repeat across strata. Without it, each record is one."
    )
    ssu: str | None = Field(None, description="The second-stage unit, such as a segment or a household.")
    fpc: str | None = Field(
        None, description="Each stratum's first-stage sampling fraction, or its number of PSUs in the population."
    )
    certainty: str | None = Field(
        None, description="A 0/1 flag of the PSUs taken with certainty. Each becomes a stratum of its SSUs or records."
    )
    lonely_psu: Literal["merge", "adjust", "certainty", "split"] | None = Field(
        None,
        description="For a stratum with one PSU: merge it with the next stratum, adjust (measure it against the mean "
        "of all PSUs), treat it as certainty (no variance), or split it into its SSUs or records.",
    )

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that give the true design away, and that a release must not hold."""
        named = (self.stratum, self.psu, self.ssu, self.fpc, self.certainty)
        return tuple(dict.fromkeys(name for name in named if name is not None))


def build_design(data: pd.DataFrame, settings: DesignSettings) -> tuple[Design, tuple[str, ...]]:
    """Return the design that the named columns describe, and notes on each rule applied. Notes hold no codes."""
    design = coded_design(data, settings)
    notes = []
    is_certain = np.zeros(design.n_psus, dtype=bool)
    if settings.certainty:
        is_certain = _certainty_flags(data, settings.certainty, design)
    if settings.fpc:
        design = replace(design, fraction=_fractions(data, settings.fpc, design, is_certain))
    if is_certain.any():
        design = open_psus(design, is_certain)
        notes.append(
            f"{counted(int(is_certain.sum()), 'PSU')} taken with certainty: each is a stratum, with its "
            f"{'records' if design.ssu is None else 'second-stage units'} as PSUs. One with a single unit adds no "
            "variance."
        )
    if n_lonely := int(design.is_lonely.sum()):
        design, outcome = _apply_lonely_rule(design, settings)
        notes.append(f"{counted(n_lonely, 'stratum', 'strata')} with only one PSU: {outcome}")
    return design, tuple(notes)


def coded_design(data: pd.DataFrame, settings: DesignSettings) -> Design:
    """Return the strata and PSUs as the data codes them, before any rule for certainty or one-PSU strata."""
    weight = full_weight(data, settings.weight)
    if find_column(data.columns, settings.weight) in [find_column(data.columns, name) for name in settings.columns]:
        raise UsageError(f"Column {settings.weight} is named as the weight and as a design column.", "Check both.")
    # Without PSUs, the second-stage units are the only clusters, and treating records as independent would be wrong.
    stratum, psu, ssu = (
        identifier_codes(data, name) if name else (None, None)
        for name in (settings.stratum, settings.psu or settings.ssu, settings.ssu)
    )
    design = Design.from_codes(weight=weight, stratum=stratum[0], psu=psu[0], ssu=ssu[0])
    return replace(
        design,
        stratum_labels=design.stratum_labels if stratum[1] is None else stratum[1][design.stratum_labels],
        psu_labels=design.psu_labels if psu[1] is None else psu[1][design.psu_labels],
    )


def _certainty_flags(data: pd.DataFrame, name: str, design: Design) -> BoolArray:
    flags = flag_values(data, name)
    is_certain = flags[first_rows(design.psu)]
    if (differs := is_certain[design.psu] != flags).any():
        raise DataError(
            f"The certainty flag {name} differs inside a PSU ({describe_rows(differs)}).",
            "Give all records of a PSU the same flag.",
        )
    return is_certain


def _fractions(data: pd.DataFrame, name: str, design: Design, is_certain: BoolArray) -> FloatArray:
    """Return the sampling fraction of each stratum's PSUs that were not taken with certainty."""
    name = find_column(data.columns, name)
    values = pd.to_numeric(data[name], errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)
    is_sampled = ~is_certain[design.psu]
    remedy = (
        "Give each stratum one sampling fraction from 0 to 1, or each stratum its number of PSUs in the population."
    )
    if (bad := is_sampled & ~(np.isfinite(values) & (values >= 0))).any():
        raise DataError(f"Column {name} has missing, text or negative values ({describe_rows(bad)}).", remedy)
    given = np.zeros(design.n_strata)
    given[design.stratum[is_sampled]] = values[is_sampled]
    if (differs := is_sampled & ~np.isclose(values, given[design.stratum], rtol=1e-6, atol=0)).any():
        raise DataError(f"Column {name} differs inside a stratum ({describe_rows(differs)}).", remedy)
    if given.max() <= 1:
        return given
    certain = np.bincount(design.psu_stratum[is_certain], minlength=design.n_strata)
    sampled = design.psus_per_stratum - certain
    if (too_few := (sampled > 0) & (given < design.psus_per_stratum)).any():
        strata = listing(map(label_text, design.stratum_labels[too_few]))
        raise DataError(f"Column {name} gives fewer PSUs than the sample holds, in stratum {strata}.", remedy)
    return sampled / np.maximum(given - certain, 1)


def _apply_lonely_rule(design: Design, settings: DesignSettings) -> tuple[Design, str]:
    """Return the design under the rule for one-PSU strata, and the end of a note that says what was done."""
    is_lonely = design.is_lonely
    if settings.lonely_psu == "certainty":
        return replace(design, fraction=np.where(is_lonely, 1.0, design.fraction)), "taken to add no variance."
    if settings.lonely_psu == "split":
        units = "records" if design.ssu is None else "second-stage units"
        outcome = f"its {units} serve as PSUs, which leaves out the variance between PSUs."
        return open_psus(design, is_lonely[design.psu_stratum]), outcome
    if settings.lonely_psu == "merge" and (design.fraction < 1).sum() > 1:
        return merge_lonely(design), "joined to a neighbour in the order of the codes, which tends to add variance."
    if settings.lonely_psu == "adjust" and design.n_psus > 1:
        outcome = "measured against the mean of all PSUs, which tends to add variance."
        return replace(design, centres_lonely=True), outcome
    if not settings.stratum or settings.lonely_psu:
        raise DataError(
            "The sample has only one PSU that adds variance, so the variance cannot be estimated.",
            "Check the PSU column, or choose --lonely-psu split to use its second-stage units or records.",
        )
    count = int(is_lonely.sum())
    raise DataError(
        f"{counted(count, 'stratum has', 'strata have')} only one PSU (in column {settings.stratum}: "
        f"{listing(map(label_text, design.stratum_labels[is_lonely]))}), so {'its' if count == 1 else 'their'} "
        "variance cannot be estimated.",
        "Choose --lonely-psu merge to join each to a neighbour, adjust to measure it against the mean of all PSUs, "
        "certainty if it was taken with certainty and adds no variance, or split to use its second-stage units or "
        "records as PSUs.",
    )
