"""What intruders are scored against: the areas that a release is to hide."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import cross
from sdcaudit.attack.scoring.scores import TELLING_SIZE
from sdcaudit.columns import cell_codes
from sdcaudit.columns.evidence import codes_named_like
from sdcaudit.columns.meaning import read_meanings
from sdcaudit.design import Design
from sdcaudit.errors import counted, listing
from sdcaudit.files.labels import Labels
from sdcaudit.plan.plan import Plan
from sdcaudit.release.withheld.design_like import design_like
from sdcaudit.replication.design_settings import DesignSettings, coded_design
from sdcaudit.settings import SettingError

_FEW_PSUS = 6
"""Fewer PSU codes than this are more likely numbers within a stratum than the PSUs of a whole survey."""


def areas_to_hide(data: pd.DataFrame, plan: Plan) -> tuple[Design | None, tuple[str, ...]]:
    """Return the PSUs as the file codes them: a PSU taken with certainty is one place, whatever its variance units.

    Where there are no PSUs, or they are households, the strata take their place unless these are public.
    """
    settings, said = plan.design, plan.attack
    if said.clusters == "none" and settings.psu:
        remedy = "Remove it, or say households if that is what the PSUs are."
        raise SettingError("attack.clusters", f"cannot be none, since {settings.psu} is named as the PSU.", remedy)
    if said.clusters == "areas" and (settings.psu or settings.ssu):
        truth = replace(coded_design(data, settings), ssu=None)
        return truth, _forgotten_stratum(data, settings, truth)
    if not settings.stratum or said.public_strata:
        return None, ()
    strata = coded_design(data, DesignSettings(weight=settings.weight, psu=settings.stratum))
    why = {"areas": "No PSU is named", "households": "The clusters are households", "none": "There are no clusters"}
    note = (
        f"{why[said.clusters]}, so the intruders are scored on the strata. If those are no secret, set public_strata."
    )
    return strata, (note,)


def doubts_about(data: pd.DataFrame, released: pd.DataFrame, labels: Labels, plan: Plan) -> tuple[str, ...]:
    """Say why the plan may have left out the areas that are to be hidden. Any such doubt bars a pass."""
    settings, clusters, doubts = plan.design, plan.attack.clusters, []
    if clusters == "areas" and settings.psu:
        return ()
    if clusters == "areas":
        doubts.append(
            'No PSU is named. Name it under [design], or state under [attack] that clusters = "none" or "households".'
        )
    elif unit := settings.psu or settings.ssu:
        codes = cell_codes(data, [name for name in (settings.stratum, unit) if name])
        if (size := np.median(np.bincount(codes)[codes])) > TELLING_SIZE:
            doubts.append(f"The clusters are said to be no areas, but a typical one has {size:,.0f} records.")
    strata = cell_codes(data, [settings.stratum]) if settings.stratum else None
    meant = {name.casefold() for name in (*settings.columns, *plan.release.publish, *plan.release.renumber)}
    meanings = read_meanings(released, labels=labels)
    others = [meanings[name] for name in released if name.casefold() not in meant and name != settings.weight]
    if suspects := design_like(others, strata, plan):
        doubts.append(
            f"The release holds what looks like a design variable: {listing(suspects, most=20)}. "
            "Name it under [design] or drop it; if it is harmless, name it under publish."
        )
    return tuple(doubts)


def _forgotten_stratum(data: pd.DataFrame, settings: DesignSettings, design: Design) -> tuple[str, ...]:
    """Warn where PSU codes seem to start again in every stratum, though no stratum is named."""
    if settings.stratum or not settings.psu:
        return ()
    named = codes_named_like(read_meanings(data).values(), "stratum")
    crossed = (cross(design.psu, cell_codes(data, [name])) for name in named)
    if design.n_psus >= _FEW_PSUS and not any(cells.max() >= 4 * design.n_psus for cells in crossed):
        return ()
    return (
        f"No stratum is named, so the PSU column gives {counted(design.n_psus, 'PSU')}. If its codes start again in "
        "every stratum, these figures are wrong: name the stratum too.",
    )
