"""What the other columns are: ids, keys and their missing codes, domains, and plausible values."""

import re
from collections import defaultdict

import numpy as np

from sdcaudit.arrays import nests
from sdcaudit.columns import label_text
from sdcaudit.plan.drafting.conventions import KEYS, MISSING_LABEL, PLAUSIBLE, ROLES, holds, words
from sdcaudit.plan.drafting.evidence import Column, by_convention, named

_MOST_LEVELS = {"region": 120, "sex": 6, "age": 1500, "race": 100, "marital status": 12, "education": 40}
_DOMAINS = ("region", "sex", "race")
_MOST_DOMAINS, _SMALLEST_DOMAIN = 12, 50
_NINES = re.compile(r"9*[6-9]|7+|8+")


def find_ids(columns: list[Column]) -> list[str]:
    """Return the columns that number records or small groups of them."""
    return [column.name for column in columns if column.is_code and _is_id(column)]


def _is_id(column: Column) -> bool:
    """An income can differ in every record too, so an id must also be named like one, or be a running number."""
    n_records = len(column.values)
    if n_records <= 50 or column.share_missing > 0.5:
        return False
    if any(by_convention(column, ROLES[role]).points for role in ("id", "household")):
        return column.n_values > max(50, n_records / 12)
    if column.numbers is None or column.n_values < n_records:
        return False
    # Amounts that lay so close together would also tie.
    is_dense = (np.diff(np.sort(column.numbers)) == 1).sum() > 30
    return bool(column.values.is_monotonic_increasing or is_dense)


def find_keys(columns: list[Column]) -> tuple[list[Column], list[str]]:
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
    return keys, domains


def _is_finer(column: Column, other: Column) -> bool:
    """Say whether a column splits the other's values, as age in years does an age group."""
    known = (column.codes >= 0) & (other.codes >= 0)
    if column.n_values <= other.n_values or column.share_missing > other.share_missing + 0.1 or not known.any():
        return False
    return nests(column.codes[known], other.codes[known], share=0.9)


def _makes_domains(column: Column) -> bool:
    sizes = np.bincount(column.codes[column.codes >= 0])
    return len(sizes) <= _MOST_DOMAINS and sizes.min() >= _SMALLEST_DOMAIN


def missing_codes(column: Column) -> list[str]:
    """Return the values that stand for no answer: by their labels, or else as negative or 9s apart from the rest."""
    counts = column.values.value_counts()
    labels = {label_text(code): text for code, text in column.labels.values.items()}
    present = [label_text(value) for value in counts.index[counts > 0]]
    found = [value for value in present if holds(MISSING_LABEL, words(labels.get(value, value)))]
    if column.numbers is not None:
        found += [value for value in map(label_text, _set_apart(column)) if value not in labels]
    return [f"{column.name}={value}" for value in sorted(set(found), key=lambda value: (len(value), value))]


def _set_apart(column: Column) -> list[float]:
    assert column.numbers is not None
    values, counts = np.unique(column.numbers[np.isfinite(column.numbers)], return_counts=True)
    negative = values[values < 0].tolist() if (values < 0).sum() <= 5 and (values >= 0).sum() >= 2 else []
    for start in range(max(2, len(values) - 4), len(values)):
        is_apart = values[start - 1] < min(0.9 * values[start], values[start] - 1)
        is_rare = counts[start:].sum() < 0.1 * counts.sum()
        if is_apart and is_rare and all(_NINES.fullmatch(label_text(value)) for value in values[start:]):
            return negative + values[start:].tolist()
    return negative


def find_plausible_values(columns: list[Column]) -> dict[str, list[str]]:
    """Return each numbered run of columns that are called plausible values or imputations, and look like draws."""
    runs: dict[tuple[str, str], dict[int, Column]] = defaultdict(dict)
    for column in columns:
        if column.numbers is not None and column.mentions(PLAUSIBLE):
            for number in re.finditer(r"\d+", column.name):
                runs[column.name[: number.start()], column.name[number.end() :]][int(number[0])] = column
    found = {}
    for (before, after), run in runs.items():
        draws = [run[number] for number in sorted(run)]
        if len(run) >= 3 and sorted(run) == list(range(1, len(run) + 1)) and _are_draws(draws):
            found[(before + after).strip("_. ") or draws[0].name] = [column.name for column in draws]
    return found


def _are_draws(columns: list[Column]) -> bool:
    """Draws of one quantity have about the same mean and spread, and go together."""
    values = np.array([column.numbers for column in columns])
    values = values[:, np.isfinite(values).all(axis=0)]
    if values.shape[1] < 10 or not (spread := values.std(axis=1)).all():
        return False
    is_alike = np.ptp(values.mean(axis=1)) < 0.3 * spread.mean() and np.ptp(spread) < 0.3 * spread.mean()
    return bool(is_alike and np.corrcoef(values).min() > 0.3)
