"""Finding each respondent's record in an earlier release: by an id, or else by the true values."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, IntArray, rank_within
from sdcaudit.columns import describe_rows
from sdcaudit.errors import DataError, counted, listing
from sdcaudit.series.digests import MISSING, Digests, combined, digests_of, positions
from sdcaudit.series.published import PublishedTable

MOST_COLUMNS = 200
_FEWEST_COLUMNS, _FEWEST_MISSED = 3, 20
SAME_SAMPLE = 0.5
"""The share of records whose values must be equally frequent in both files. Separate samples reach 1/e at most."""


def respondent_ids(data: pd.DataFrame, names: Sequence[str]) -> Digests:
    """Return a digest of each record's id, which must be there and be its own."""
    parts = [digests_of(data[name]) for name in names]
    if (is_blank := np.all([part == MISSING for part in parts], axis=0)).any():
        raise DataError(
            f"The series id {listing(names)} is missing ({describe_rows(is_blank)}).", "Give every record an id."
        )
    ids = combined(parts, len(data))
    if (is_repeat := pd.Series(ids).duplicated().to_numpy()).any():
        raise DataError(
            f"The series id {listing(names)} is the same for several records ({describe_rows(is_repeat)}).",
            "Under [series] id, name all the columns that together tell one respondent from another.",
        )
    return ids


def earlier_ids(table: PublishedTable, names: Sequence[str], title: str) -> Digests:
    """Return the same digests for the records of an earlier release."""
    if absent := [name for name in names if table.spelling(name) is None]:
        raise DataError(
            f"The input of the release in {title} had no column {listing(absent)}, which is the series id.",
            "Give the id the name that it had there, or leave id out to link the records by their values.",
        )
    ids = combined(map(table.digests, names), len(table.kept))
    if repeats := int(pd.Series(ids).duplicated().sum()):
        raise DataError(
            f"In the release in {title}, the series id {listing(names)} repeats in {counted(repeats, 'record')}.",
            "Under [series] id, name all the columns that together tell one respondent from another.",
        )
    return ids


def link_by_values(data: pd.DataFrame, table: PublishedTable, place: Digests, names: Sequence[str]) -> IntArray:
    """Return each record's row in an earlier table, or −1. `place` holds the PSUs of both files, this one's first.

    Records that agree in a column that is unique in both files, and in all the others, are the same. So are those that
    agree in all columns but one, if the files agree far better than two samples would. Columns that were replaced
    throughout, such as a new weight, are left out. Records that are equal in everything are paired in their order.
    """
    n, shared = len(data), [name for name in names if table.spelling(name)][:MOST_COLUMNS]
    # Digests are mixed with the column's name and then added, so that any one column can be taken out again.
    both = {name: np.r_[digests_of(data[name]), table.digests(name)] for name in shared}
    terms = {name: pd.util.hash_array(both[name] ^ digests_of(pd.Series([name]))) for name in shared}
    lasting = [term for term in terms.values() if _overlap(place + term, n)]
    key = sum(lasting, place)
    if 2 * len(lasting) > len(terms) and _equally_frequent(key, n) >= SAME_SAMPLE:
        partner = _paired(key, n)
        for term in lasting if len(lasting) > 2 else ():
            is_free = np.r_[partner < 0, ~np.isin(np.arange(len(key) - n), partner)]
            partner = np.maximum(partner, _unique_pairs(key - term, n, is_free))
        return partner
    has_id = any(pd.Index(each[:n]).is_unique and pd.Index(each[n:]).is_unique for each in both.values())
    everything = sum(terms.values(), place)
    return _paired(everything, n) if has_id and len(terms) > 2 else np.full(n, -1)


def check_ids(data: pd.DataFrame, table: PublishedTable, place: Digests, partner: IntArray, title: str) -> None:
    """Stop if the values link many records that the id left without a `partner`. `data` lacks the id and the design."""
    shared = [name for name in data.columns if table.spelling(name)]
    if len(shared) < _FEWEST_COLUMNS or (partner < 0).sum() < _FEWEST_MISSED:
        return
    by_values = link_by_values(data, table, place, shared)
    missed = int(((partner < 0) & (by_values >= 0) & ~np.isin(by_values, partner)).sum())
    if missed >= max(_FEWEST_MISSED, 0.05 * min(len(partner), len(table.kept))):
        raise DataError(
            f"The series id takes {missed:,} records for new, but they have the PSU and the values of records in the "
            f"release in {title}. Masking them afresh would give away what that release hid.",
            "Give these respondents the ids that they had, or leave id out to link the records by their values.",
        )


def _counts(key: Digests, n: int) -> tuple[IntArray, IntArray]:
    cell, distinct = pd.factorize(key)
    return np.bincount(cell[:n], minlength=len(distinct)), np.bincount(cell[n:], minlength=len(distinct))


def _overlap(key: Digests, n: int) -> bool:
    """Say whether most records of the smaller file can be paired on a key."""
    return bool(2 * np.minimum(*_counts(key, n)).sum() >= min(n, len(key) - n))


def _equally_frequent(key: Digests, n: int) -> float:
    here, there = _counts(key, n)
    return float(here[here == there].sum() / min(n, len(key) - n))


def _paired(key: Digests, n: int) -> IntArray:
    turns = [rank_within(pd.factorize(part)[0], np.arange(len(part))) for part in (key[:n], key[n:])]
    numbered = combined([key, np.concatenate(turns).astype(np.uint64)], len(key))
    return positions(numbered[:n], numbered[n:])


def _unique_pairs(key: Digests, n: int, is_free: BoolArray) -> IntArray:
    """Pair the free records whose key occurs once among those of each file."""
    sides = np.flatnonzero(is_free[:n]), n + np.flatnonzero(is_free[n:])
    here, there = (rows[~pd.Series(key[rows]).duplicated(keep=False).to_numpy()] for rows in sides)
    partner = np.full(n, -1)
    partner[here] = np.append(there - n, -1)[positions(key[here], key[there])]
    return partner
