"""Telling which PSUs of several releases are the same, and whether their design codes still agree."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, first_rows
from sdcaudit.columns import describe_rows
from sdcaudit.design import Design
from sdcaudit.errors import DataError, counted
from sdcaudit.replication.design_settings import DesignSettings
from sdcaudit.series.digests import Digests, combined

MOST_MOVED = 0.02
"""The share of respondents whose design codes a later release may correct."""


def design_codes(digests: Callable[[str], Digests], settings: DesignSettings, n_records: int) -> Digests:
    """Return a digest of each record's stratum and PSU, as the input codes them."""
    return combined(map(digests, filter(None, (settings.stratum, settings.psu or settings.ssu))), n_records)


def psu_keys(design: Design, codes: Digests, unit: Digests) -> Digests:
    """Return a digest of each PSU that is the same in every release, from each record's `design_codes`.

    A certainty PSU is divided into PSUs that all have its codes. These are told apart by their `unit`, which is the
    second-stage unit or the respondent.
    """
    leader = first_rows(design.psu)
    is_divided = pd.Series(codes[leader]).duplicated(keep=False).to_numpy()
    return np.where(is_divided, combined([codes[leader], unit[leader]], len(leader)), codes[leader])


def check_codes(now: Digests, then: Digests, partner: IntArray, title: str) -> list[str]:
    """Stop if many respondents have other design codes than in an earlier release. Return a note if a few do."""
    is_seen = partner >= 0
    has_moved = is_seen & (then[partner] != now)
    if has_moved.sum() > MOST_MOVED * is_seen.sum():
        raise DataError(
            f"The design codes no longer match those of the release in {title}: {int(has_moved.sum()):,} of the "
            f"{counted(int(is_seen.sum()), 'respondent')} in both have another stratum or PSU "
            f"({describe_rows(has_moved)}).",
            "Give each respondent the codes under which they were first sampled, even after a move. If the series id "
            "starts afresh in each file, it does not name a respondent: leave it out.",
        )
    moved = counted(int(has_moved.sum()), "respondent has", "respondents have")
    return [f"{moved} another stratum or PSU than in the release in {title}."] * bool(has_moved.any())


def check_overlap(now: Digests, earlier: list[Digests]) -> None:
    """Stop if no stratum and PSU of this sample occurs in any earlier release."""
    if not any(np.isin(now, then).any() for then in earlier):
        raise DataError(
            "The design codes no longer match: none of these strata and PSUs occurs in the releases that the plan "
            "follows.",
            "Code the strata and PSUs as they were coded there. If the sample is drawn from new PSUs, leave "
            "[series] out: it starts a series of its own.",
        )
