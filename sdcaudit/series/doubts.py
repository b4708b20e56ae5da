"""What joining two releases of the same respondents may give away, beyond what the intruders measure."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sdcaudit.errors import counted
from sdcaudit.series.opening import Earlier, Series

CLOSE_RANKS = 0.8
"""A new number whose ranks correlate this well with a protected one's may be another form of it."""
MOST_RETIRED = 0.25
"""The share of those who left that may come from PSUs which left whole."""
FEWEST_RECORDS, MOST_RECORDS = 20, 5_000


def doubts_about(series: Series, released: pd.DataFrame) -> tuple[str, ...]:
    """Return a sentence for each danger that a person must judge. `released` is the main table's public values."""
    shared = [each for each in series.earlier if (each.partner >= 0).sum() >= FEWEST_RECORDS]
    return tuple(doubt for each in shared for doubt in (*_close_numbers(each, released), *_retired_psus(each)))


def _close_numbers(earlier: Earlier, released: pd.DataFrame) -> Iterator[str]:
    table, rules = earlier.release.main, earlier.release.folder.plan.protection
    rows = np.flatnonzero(earlier.partner >= 0)
    rows = rows[:: 1 + len(rows) // MOST_RECORDS]
    new = released[[name for name in released if table.spelling(name) not in table.public]].select_dtypes("number")
    new = new.take(rows).reset_index(drop=True).astype(float)
    for name in map(table.spelling, rules.numeric if rules and new.shape[1] else ()):
        if name not in table.public or table.public[name].dtype.kind not in "iuf":
            continue
        shown = table.public[name].take(earlier.partner[rows]).reset_index(drop=True).astype(float)
        for other, values in new.items():
            both = pd.DataFrame({"shown": shown, "new": values})
            close = abs(both.corr("spearman", min_periods=FEWEST_RECORDS).iloc[0, 1])
            # A function of a few published classes tells nothing more than they do.
            is_coarser = shown.nunique() < len(shown) / 2 and values.groupby(shown).nunique().max() == 1
            if close >= CLOSE_RANKS and not is_coarser:
                yield (
                    f"{other} follows {name}, which the release in {earlier.name} protected (rank correlation "
                    f"{close:.2f}). If it was derived from the true values, drop it."
                )


def _retired_psus(earlier: Earlier) -> Iterator[str]:
    plan, psu = earlier.release.folder.plan, earlier.release.design.psu
    is_retired = earlier.psu < 0
    n_left, n_retired = len(psu) - int((earlier.partner >= 0).sum()), int(is_retired.sum())
    n_psus = len(np.unique(psu[is_retired]))
    if plan.design.psu and n_retired >= max(FEWEST_RECORDS, MOST_RETIRED * n_left, 5 * n_psus):
        yield (
            f"Of the {n_left:,} respondents who left since the release in {earlier.name}, {n_retired:,} make up "
            f"{counted(n_psus, 'whole PSU')}. Anyone can see who left, and may tell those PSUs apart by their values."
        )
