"""What an outsider gains by joining releases of the same respondents: more keys, and leaks that no intruder tries."""

from collections.abc import Collection, Iterator, Sequence
from itertools import product

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.errors import counted
from sdcaudit.series.opening import FollowedRelease, Series
from sdcaudit.series.same_tables import link_rows, paired_rows
from sdcaudit.series.stored.published import PublishedTable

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


def joining_warnings(
    series: Series, tables: Sequence[tuple[str, pd.DataFrame, pd.DataFrame, IntArray]]
) -> tuple[str, ...]:
    """Return a sentence for each danger that a person must judge.

    `tables` gives each table's name, its input, its released variables, and the main record of each row.
    """
    warnings: list[str] = []
    for earlier in (each for each in series.earlier if each.n_shared >= FEWEST_RECORDS):
        for (name, data, released, row), table in product(tables, earlier.release.tables.values()):
            new = released[earlier.new_columns(name, released.columns, table)].select_dtypes("number")
            if earlier.plan.protection and new.shape[1]:
                warnings += _close_numbers(earlier, table, new, link_rows(data, earlier.partner[row], table))
        warnings += _retired_psus(earlier)
    return tuple(dict.fromkeys(warnings))


def _close_numbers(
    earlier: FollowedRelease, table: PublishedTable, new: pd.DataFrame, partner: IntArray
) -> Iterator[str]:
    """Warn of each `new` numeric column whose ranks follow a protected column of an earlier table."""
    rules, rows = earlier.plan.protection, paired_rows(partner, MOST_RECORDS)
    new = new.take(rows).reset_index(drop=True).astype(float)
    for name in map(table.spelling, rules.numeric if rules else ()):
        if name not in table.public or table.public[name].dtype.kind not in "iuf":
            continue
        shown = table.public[name].take(partner[rows]).reset_index(drop=True).astype(float)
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
