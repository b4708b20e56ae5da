"""Finding each respondent's record in an earlier release: by an id, or else by the true values."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, IntArray, rank_within
from sdcaudit.columns import columns_among, describe_rows, find_column
from sdcaudit.errors import DataError, counted, listing
from sdcaudit.series.digests import MISSING, Digests, combined, digests_of, positions
from sdcaudit.series.stored.folder import MAIN
from sdcaudit.series.stored.published import PublishedRelease, PublishedTable

MOST_COLUMNS = 200
_FEWEST_COLUMNS = 3
"""Agreement in fewer columns than this is too often chance."""
_FEWEST_MISSED = 20
_ONE_ID = "Under [series] id, name all the columns that together tell one respondent from another."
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
            _ONE_ID,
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
            _ONE_ID,
        )
    return ids


def link_by_values(data: pd.DataFrame, table: PublishedTable, group: Digests) -> IntArray:
    """Return each record's row in an earlier table, or −1. Only records of one `group`, such as a PSU, are linked.

    `group` has an entry for each record of `data`, and then for each of the table. If the files agree far better than
    two samples would, records are the same where they differ in one column at most. Otherwise they must agree in all
    columns, of which one must be unique in both files. Records that are equal in everything are paired in their order.
    """
    n, shared = len(data), [name for name in data.columns if table.spelling(name)][:MOST_COLUMNS]
    stacked = {name: np.r_[digests_of(data[name]), table.digests(name)] for name in shared}
    terms = _as_terms(stacked)
    if stable := _stable_key(terms, group, n):
        key, parts = stable
        partner = _paired(key, n)
        for part in parts if len(parts) >= _FEWEST_COLUMNS else ():
            is_free = np.r_[partner < 0, ~np.isin(np.arange(len(key) - n), partner)]
            partner = np.maximum(partner, _unique_pairs(key - part, n, is_free))
        return partner
    has_id = any(pd.Index(each[:n]).is_unique and pd.Index(each[n:]).is_unique for each in stacked.values())
    return _paired(sum(terms, group), n) if has_id and len(terms) >= _FEWEST_COLUMNS else np.full(n, -1)


def count_corrected(data: pd.DataFrame, header: Iterable[str], digests: Callable[[str], Digests]) -> int | None:
    """Count the records that were corrected, added or removed since another file, or return None if it is no edition.

    `digests` gives the values of any column in that file's `header`. Letter case does not count in names.
    """
    n, shared = len(data), columns_among(header, data.columns)[:MOST_COLUMNS]
    terms = _as_terms({name: np.r_[digests_of(data[find_column(data, name)]), digests(name)] for name in shared})
    if not terms or not (stable := _stable_key(terms, np.zeros_like(terms[0]), n)):
        return None
    return max(n, len(terms[0]) - n) - int(np.minimum(*_counts(stable[0], n)).sum())


def check_ids(values: pd.DataFrame, table: PublishedTable, codes: Digests, partner: IntArray, title: str) -> None:
    """Stop if their `values` and design `codes` link many records that the id left without a `partner`."""
    if sum(bool(table.spelling(name)) for name in values.columns) < _FEWEST_COLUMNS:
        return
    if (partner < 0).sum() < _FEWEST_MISSED:
        return
    by_values = link_by_values(values, table, codes)
    missed = int(((partner < 0) & (by_values >= 0) & ~np.isin(by_values, partner)).sum())
    if missed >= max(_FEWEST_MISSED, 0.05 * min(len(partner), len(table.kept))):
        raise DataError(
            f"The series id takes {missed:,} records for new, but they have the PSU and the values of records in the "
            f"release in {title}. Masking them afresh would give away what that release hid.",
            "Give these respondents the ids that they had, or leave id out to link the records by their values.",
        )


def check_layout(
    name: str, new: pd.DataFrame, codes: Digests, release: PublishedRelease, their_codes: Digests, title: str
) -> None:
    """Stop if rows of a table that count as `new` are those of an earlier table, as when persons replace households.

    Most of them must have design `codes` and values that occur once in each table, with a margin against chance.
    """
    ids = {column.casefold() for table in release.folder.plan.linked for column in table.id}  # They may start afresh.
    for theirs, table in release.tables.items():
        shared = [column for column in new if table.spelling(column) and column.casefold() not in ids][:MOST_COLUMNS]
        if name == theirs == MAIN or len(shared) < _FEWEST_COLUMNS or new.empty:
            continue
        terms = _as_terms({column: np.r_[digests_of(new[column]), table.digests(column)] for column in shared})
        if stable := _stable_key(terms, np.r_[codes, their_codes[table.main_row]], len(new)):
            here, there = _counts(stable[0], len(new))
            count, smaller = int(((here == 1) & (there == 1)).sum()), min(len(new), len(table.kept))
            if count >= SAME_SAMPLE * smaller + 2 * np.sqrt(smaller):
                raise DataError(
                    f"{count:,} rows of the table {name} have the PSU and the values of rows of the table {theirs} in "
                    f"the release in {title}, but their main records were not found there. Treating them as new would "
                    "give away what that release hid.",
                    "Keep the same units in the main file as there, and name their id under [series].",
                )


def _as_terms(columns: Mapping[str, Digests]) -> list[Digests]:
    """Mix each column with its name. A sum of such terms is a key of the record, from which any can be taken again."""
    return [pd.util.hash_array(digests ^ digests_of(pd.Series([name]))) for name, digests in columns.items()]


def _stable_key(terms: list[Digests], group: Digests, n: int) -> tuple[Digests, list[Digests]] | None:
    """Return a key of the stacked records and its terms, or None unless both files hold much the same sample.

    The first file has `n` records. Columns that were replaced throughout, such as a new weight, are left out.
    """
    smaller = min(n, len(group) - n)
    stable = [term for term in terms if 2 * np.minimum(*_counts(group + term, n)).sum() >= smaller]
    key = sum(stable, group)
    here, there = _counts(key, n)
    is_same_sample = 2 * len(stable) > len(terms) and here[here == there].sum() >= SAME_SAMPLE * smaller
    return (key, stable) if is_same_sample else None


def _counts(key: Digests, n: int) -> tuple[IntArray, IntArray]:
    """Count each value of a key among the first `n` records, and among the rest."""
    cell, distinct = pd.factorize(key)
    return np.bincount(cell[:n], minlength=len(distinct)), np.bincount(cell[n:], minlength=len(distinct))


def _paired(key: Digests, n: int) -> IntArray:
    """Pair the k-th of the first `n` records that has a key with the k-th of the rest that has it."""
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
