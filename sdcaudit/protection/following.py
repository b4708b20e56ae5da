"""What happens to a linked column when its key is protected, so that it tells no more than the key does."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, IntArray
from sdcaudit.protection.links import Link, adds_detail
from sdcaudit.protection.recoding import blank
from sdcaudit.risk.inputs import variable_codes
from sdcaudit.risk.measures.counts import distinct_cells


def hide_detail(
    data: pd.DataFrame, coarse: pd.DataFrame, links: Sequence[Link], missing_codes: Sequence[str]
) -> pd.DataFrame:
    """Blank each copy and finer form of a coarsened column, wherever it would part values that have been joined."""
    result = coarse.copy(deep=False)
    for link in links:
        if link.kind != "coarser":
            old, new, own = (
                variable_codes(frame, name, missing_codes)[0]
                for frame, name in ((data, link.key), (coarse, link.key), (data, link.column))
            )
            where = (_varies(old, new) & _varies(own, new) & (new > 0)) | ((new == 0) & (old > 0))
            result[link.column] = blank(result[link.column], where)
    return result


def finer_keys(
    data: pd.DataFrame, keys: Collection[str], links: Sequence[Link], missing_codes: Sequence[str]
) -> list[Link]:
    """Return the links through which someone who knows a key in full can tell more records apart than the key does."""
    found: dict[str, Link] = {}
    for link in links:
        if link.key in keys and link.column not in keys and link.column not in found:
            column, key = (variable_codes(data, name, missing_codes)[0] for name in (link.column, link.key))
            if adds_detail(column, key, to_most_values=link.kind == "finer"):
                found[link.column] = link
    return list(found.values())


def blank_along(data: pd.DataFrame, blanked: dict[str, BoolArray], links: Sequence[Link]) -> pd.DataFrame:
    """Blank the marked values, and the linked columns in the same records."""
    result = data.copy(deep=False)
    for name, key in (*((key, key) for key in blanked), *((link.column, link.key) for link in links)):
        if key in blanked:
            result[name] = blank(result[name], blanked[key])
    return result


def shared_by_households(codes: IntArray, household: IntArray | None) -> bool:
    """Say whether a household's members have the same value, in a file whose households are not all of one."""
    if household is None or household.max() + 1 == len(household):
        return False
    return bool(distinct_cells(np.array([household, codes]))[1].shape[1] == household.max() + 1)


def _varies(codes: IntArray, group: IntArray) -> BoolArray:
    return (np.bincount(distinct_cells(np.array([group, codes]))[1][0]) > 1)[group]
