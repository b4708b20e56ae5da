"""What the other columns are: keys, domains, and plausible values."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sdcaudit.arrays import nests
from sdcaudit.columns.column import Column
from sdcaudit.columns.conventions import KEYS, PLAUSIBLE
from sdcaudit.columns.evidence import named
from sdcaudit.columns.keys import key_subjects
from sdcaudit.columns.meaning import Meaning

_MOST_LEVELS = {"region": 120, "sex": 6, "age": 1500, "race": 100, "marital status": 12, "education": 40}
"""A column with more values than these is not that key, whatever its name. Age may be in months."""
_DOMAINS = ("region", "sex", "race")
_COUNTER = re.compile(r"(pv|imp)_?$", re.IGNORECASE)
_MOST_DOMAINS, _SMALLEST_DOMAIN = 12, 50


def find_keys(columns: Sequence[Meaning]) -> tuple[list[Meaning], list[str]]:
    """Return the usual identifying variables, each in the finest form that the file has, and the likely domains."""
    keys: list[Column] = []
    domains = []
    for kind, convention in KEYS.items():
        found = [each for each in named(columns, convention) if 1 < each.column.n_values <= _MOST_LEVELS[kind]]
        found = [each for each in found if each.column.share_missing < 0.6 and each.column not in keys]
        if not found:
            continue
        best = max(found, key=lambda each: each.points - 4 * each.column.share_missing).column
        forms = [each.column for each in found if each.column is best or _is_finer(each.column, best)]
        keys.append(max(forms, key=lambda column: column.n_values))
        if kind in _DOMAINS:
            domains += [column.name for column in (best, *forms) if _makes_domains(column)][:1]
    by_name = {column.name: column for column in columns}
    return [by_name[key.name] for key in keys], domains


def other_keys(columns: Sequence[Meaning], keys: Sequence[Meaning]) -> list[str]:
    """Return the columns that look like keys, on subjects that none of the `keys` covers."""
    subjects = key_subjects(columns)
    covered = {subjects.get(key.name) for key in keys}
    return [name for name, subject in subjects.items() if subject not in covered]


def missing_codes(columns: Sequence[Meaning], keys: Sequence[Meaning]) -> list[str]:
    """Return a plan's entries for the likely missing codes of the keys, and the labelled ones of other amounts."""
    amounts = [column for column in columns if column.value_labels and column.kind == "amount" and column not in keys]
    of_keys = [f"{key.name}={code}" for key in keys for code in key.likely_missing_codes]
    return of_keys + [f"{column.name}={code}" for column in amounts for code in column.missing_codes]


def _is_finer(column: Column, other: Column) -> bool:
    """Say whether a column splits the other's values, as age in years does an age group."""
    known = (column.codes >= 0) & (other.codes >= 0)
    if column.n_values <= other.n_values or column.share_missing > other.share_missing + 0.1 or not known.any():
        return False
    return nests(column.codes[known], other.codes[known], share=0.9)


def _makes_domains(column: Column) -> bool:
    sizes = np.bincount(column.codes[column.codes >= 0])
    return len(sizes) <= _MOST_DOMAINS and sizes.min() >= _SMALLEST_DOMAIN


def find_plausible_values(columns: Sequence[Column]) -> dict[str, list[str]]:
    """Return each numbered run of columns that are called plausible values or imputations, and look like draws."""
    runs: dict[tuple[str, str], dict[int, Column]] = defaultdict(dict)
    for column in columns:
        if column.numbers is not None and column.mentions(PLAUSIBLE):
            for number in re.finditer(r"\d+", column.name):
                runs[column.name[: number.start()], column.name[number.end() :]][int(number[0])] = column
    found: dict[str, list[str]] = {}
    # In PV1MATH1, the number beside "PV" counts the draws, and the other one the subscales.
    for (before, after), run in sorted(runs.items(), key=lambda item: (not _COUNTER.search(item[0][0]), -len(item[1]))):
        draws = [run[number] for number in sorted(run)]
        is_free = not any(column.name in names for names in found.values() for column in draws)
        if is_free and len(run) >= 3 and sorted(run) == list(range(1, len(run) + 1)) and _are_draws(draws):
            found[(before + after).strip("_. ") or draws[0].name] = [column.name for column in draws]
    return found


def _are_draws(columns: Sequence[Column]) -> bool:
    """Draws of one quantity have about the same mean and spread, and go together."""
    values = np.array([column.numbers for column in columns])
    values = values[:, np.isfinite(values).all(axis=0)]
    if values.shape[1] < 10 or not (spread := values.std(axis=1)).all():
        return False
    is_alike = np.ptp(values.mean(axis=1)) < 0.3 * spread.mean() and np.ptp(spread) < 0.3 * spread.mean()
    return bool(is_alike and np.corrcoef(values).min() > 0.3)
