"""What happens to a linked column when its key is protected, so that it tells no more than the key does."""

from collections.abc import Collection, Sequence

import pandas as pd

from sdcaudit.arrays import BoolArray
from sdcaudit.protection.links import OtherForm, adds_detail
from sdcaudit.protection.recoding import blank
from sdcaudit.risk.cells import varies
from sdcaudit.risk.inputs import variable_codes


def hide_detail(
    data: pd.DataFrame, coarse: pd.DataFrame, links: Sequence[OtherForm], missing_codes: Sequence[str]
) -> pd.DataFrame:
    """Blank each copy and finer form of a coarsened column, wherever it would part values that have been joined."""
    result = coarse.copy(deep=False)
    for link in links:
        if link.kind != "coarser":
            old, new, own = (
                variable_codes(frame, name, missing_codes)[0]
                for frame, name in ((data, link.key), (coarse, link.key), (data, link.column))
            )
            where = (varies(old, new) & varies(own, new) & (new > 0)) | ((new == 0) & (old > 0))
            result[link.column] = blank(result[link.column], where)
    return result


def finer_keys(
    data: pd.DataFrame,
    keys: Collection[str],
    links: Sequence[OtherForm],
    missing_codes: Sequence[str],
    coarsened: Collection[str] = (),
) -> list[OtherForm]:
    """Return the links through which someone who knows a key in full can tell more records apart than the key does.

    A copy or a grouping can do that only for a key that was `coarsened`.
    """
    found: dict[str, OtherForm] = {}
    for link in links:
        is_open = link.key in keys and link.column not in keys and link.column not in found
        if is_open and (link.kind == "finer" or link.key in coarsened):
            column, key = (variable_codes(data, name, missing_codes)[0] for name in (link.column, link.key))
            if adds_detail(column, key, link.kind):
                found[link.column] = link
    return list(found.values())


def blank_along(data: pd.DataFrame, blanked: dict[str, BoolArray], links: Sequence[OtherForm]) -> pd.DataFrame:
    """Blank the marked values, and the linked columns in the same records."""
    result = data.copy(deep=False)
    for name, key in (*((key, key) for key in blanked), *((link.column, link.key) for link in links)):
        if key in blanked:
            result[name] = blank(result[name], blanked[key])
    return result
