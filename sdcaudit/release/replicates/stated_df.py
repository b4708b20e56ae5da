"""The degrees of freedom that a release states, where its replicates do not show them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdcaudit.arrays import IntArray
from sdcaudit.columns import label_text, level_codes
from sdcaudit.design import Design, Replicates
from sdcaudit.estimation.clustered import least_records
from sdcaudit.masking.tables import ReleasedTable
from sdcaudit.replication.weighting.reweight import fit_weighting

STATED = (2, 3, 4, 6, 8, 12, 16, 24)
"""A domain's df are rounded down to one of these. There is no 1, which would say that a domain is one area."""
ENOUGH = 30
"""From here on the df hardly change an interval, and are not told."""


def with_stated_df(
    replicates: Replicates, design: Design, tables: Sequence[ReleasedTable], *, by_domain: bool = True
) -> Replicates:
    """Give blind replicates the df of a second phase, and those of the steered domains that have few.

    Under a privacy budget nothing may depend on who is in which PSU. Then turn `by_domain` off: no domain is given
    its df, and of a second phase only the records count.
    """
    main, df = tables[0], replicates.df
    if main.weighting and main.weighting[1].phase2:
        df = fit_weighting(design.weight, *main.weighting).limit_df(
            df, design.psu if by_domain else np.arange(design.n_records)
        )
    stated: dict[str, dict[str, int]] = {}
    for name in replicates.steered_domains if by_domain else ():
        table = next((table for table in tables if name in table.data and name not in table.withheld), None)
        if table and (levels := _short_levels(design, table, name, min(ENOUGH, 0.75 * df))):
            stated[name] = levels
    return replace(replicates, df=df, domain_df=stated)


def _short_levels(design: Design, table: ReleasedTable, name: str, under: float) -> dict[str, int]:
    """Return the rounded df of each level that has fewer than `under`.

    A level of few records is left out, since its df would tell which of them share a PSU.
    """
    codes, labels = level_codes(table.data[name])
    psu, found = design.psu if table.row is None else design.psu[table.row], {}
    for code, label in enumerate(labels):
        inside = psu[(codes == code) & (table.weight != 0)]
        if len(inside) >= least_records(len(psu)) and (df := max(_rank(design, inside), STATED[0])) < under:
            found[label_text(label)] = max(step for step in STATED if step <= df)
    return found


def _rank(design: Design, psus: IntArray) -> int:
    """Count the contrasts between PSUs of one stratum that involve any of these PSUs."""
    held = np.bincount(design.psu_stratum[np.unique(psus)], minlength=design.n_strata)
    return int(np.minimum(held, np.maximum(design.psus_per_stratum - 1, 1))[design.fraction < 1].sum())
