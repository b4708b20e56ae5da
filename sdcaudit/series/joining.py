"""What an outsider gains by joining releases of the same respondents: more keys, and leaks that no intruder tries."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from sdcaudit.errors import counted
from sdcaudit.series.opening import FollowedRelease, Series

CLOSE_RANKS = 0.8
"""A new number whose ranks correlate this well with a protected one's may be another form of it."""
MOST_RETIRED = 0.25
"""The largest share of the respondents who left that may come from PSUs which were dropped whole."""
FEWEST_SHARED = 0.05
"""An earlier release that holds a smaller share of the records adds no keys."""
FEWEST_RECORDS, MOST_RECORDS = 20, 5_000


def keys_shown_before(series: Series, released: Collection[str]) -> pd.DataFrame:
    """Return each record's latest published value of every earlier key that is not among the `released` columns."""
    known, columns = {name.casefold() for name in released}, dict[str, pd.Series]()
    for earlier in series.earlier:
        risk, table = earlier.plan.risk, earlier.release.main
        if risk is None or earlier.n_shared < FEWEST_SHARED * len(earlier.partner):
            continue
        for key in risk.keys:
            if key.casefold() not in known and (name := table.spelling(key) or key) in table.public:
                shown = table.public[name].reindex(earlier.partner).reset_index(drop=True)
                columns[name] = shown.combine_first(columns[name]) if name in columns else shown
    return pd.DataFrame(columns)


def joining_warnings(series: Series, released: pd.DataFrame) -> tuple[str, ...]:
    """Return a sentence for each danger that a person must judge. `released` is the main table's public values."""
    shared = [each for each in series.earlier if each.n_shared >= FEWEST_RECORDS]
    return tuple(text for each in shared for text in (*_close_numbers(each, released), *_retired_psus(each)))


def _close_numbers(earlier: FollowedRelease, released: pd.DataFrame) -> Iterator[str]:
    """Warn of each new numeric column whose ranks follow a column that the earlier release protected."""
    table, rules = earlier.release.main, earlier.plan.protection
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


def _retired_psus(earlier: FollowedRelease) -> Iterator[str]:
    """Warn if the respondents who left are largely whole PSUs, since an outsider can see who left."""
    psu, is_retired = earlier.release.design.psu, earlier.psu < 0
    n_left, n_retired = len(psu) - earlier.n_shared, int(is_retired.sum())
    n_psus = len(np.unique(psu[is_retired]))
    if earlier.plan.design.psu and n_retired >= max(FEWEST_RECORDS, MOST_RETIRED * n_left, 5 * n_psus):
        yield (
            f"Of the {n_left:,} respondents who left since the release in {earlier.name}, {n_retired:,} make up "
            f"{counted(n_psus, 'whole PSU')}. Anyone can see who left, and may tell those PSUs apart by their values."
        )
