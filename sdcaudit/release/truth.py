"""What intruders are scored against: the areas that a release is to hide."""

from dataclasses import replace

import pandas as pd

from sdcaudit.arrays import cross
from sdcaudit.columns import cell_codes
from sdcaudit.design import Design
from sdcaudit.errors import counted
from sdcaudit.plan.drafting.guessing import named_like
from sdcaudit.replication.design_settings import DesignSettings, coded_design

_FEW_PSUS = 6


def what_to_hide(data: pd.DataFrame, settings: DesignSettings) -> tuple[Design | None, tuple[str, ...]]:
    """Return the PSUs as the file codes them: a PSU taken with certainty is one place, whatever its variance units."""
    if settings.psu or settings.ssu:
        truth = replace(coded_design(data, settings), ssu=None)
        return truth, forgotten_stratum(data, settings, truth)
    if not settings.stratum:
        return None, ()
    strata = coded_design(data, DesignSettings(weight=settings.weight, psu=settings.stratum))
    return strata, ("The sample has no clusters, so the intruders are scored on its strata, in the place of PSUs.",)


def forgotten_stratum(data: pd.DataFrame, settings: DesignSettings, design: Design) -> tuple[str, ...]:
    """Warn where PSU codes seem to start again in every stratum, though no stratum is named."""
    if settings.stratum or not settings.psu:
        return ()
    crossed = (cross(design.psu, cell_codes(data, [name])) for name in named_like(data, "stratum"))
    if design.n_psus >= _FEW_PSUS and not any(cells.max() >= 4 * design.n_psus for cells in crossed):
        return ()
    return (
        f"No stratum is named, so the PSU column gives {counted(design.n_psus, 'PSU')}. If its codes start again in "
        "every stratum, these figures are wrong: name the stratum too.",
    )
