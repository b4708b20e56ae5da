"""Which columns are the replicate weights: those that a pattern names, or those that look like them.

Some bootstraps, such as that of the Survey of Consumer Finances, come in two sets of columns: a weight, and its
*multiplicity*, the number of times that the record was drawn.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from fnmatch import fnmatchcase

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.columns import Names, find_column, split_names
from sdcaudit.columns.names import natural_order
from sdcaudit.errors import DataError, listing, nearest
from sdcaudit.files.limits import check_size
from sdcaudit.files.source import Source

_NUMBERED = re.compile(r"(.*?)(\d+)(\D*)$")
_WEIGHT_WORDS = re.compile(
    r"we?i?gh?t|wt|rep(?![a-km-vx-z])|brr|jk|jack|fay|boot|^bs|sdr|gewicht|poids|peso|pond|fstr|w[^a-z]*$"
    r"|^w(?![a-z])|^w[phf]m$"
)
_FEWEST = 4  # Two or three numbered weights more often belong to waves or subsamples.
_FEWEST_BY_NAME = 8  # So many columns named like weights are replicates, though they may be another weight's.
_HOW_TO_NAME = "as a glob ('repw*'), a range (repw1-repw80) or a list"

Sample = dict[str, FloatArray]
"""The first rows of some columns. It is empty where only the header is known."""


def select_replicates(
    header: Iterable[str], *, weight: str, pattern: Names = None, source: Source | None = None
) -> list[str]:
    """Return the replicate weights' names, never the full weight's.

    `pattern` holds globs (WTIREP*), ranges (WTIREP01-WTIREP52) or names. Without it the header must hold exactly
    one set; see `detect_replicate_sets`, which also says what `source` adds.
    """
    header = list(header)
    weight = find_column(header, weight)
    if parts := split_names(pattern):
        named = dict.fromkeys(name for part in parts for name in _expand(part, header, weight, source))
        names = [name for name in named if name != weight]
        if len(names) < 2:
            cause = f"{', '.join(parts)} names only {names[0] if names else 'the full weight'}."
            raise DataError(cause, f"Name all the replicate weights, {_HOW_TO_NAME}.")
    else:
        names = _only_set(_detect(header, weight, source)[0])
    check_size(0, len(names))
    return names


def detect_replicate_sets(
    header: Iterable[str], weight: str | None = None, *, source: Source | None = None
) -> list[list[str]]:
    """Return each set of numbered columns that looks like replicate weights, in the order of their numbers.

    The names decide, unless `source` is given. Then the first rows do too: a question battery with a name like
    a weight's is passed over, and replicates under any name are found, because they average to the full weight.
    A set's multiplicities give as much away as it does, so they follow as a set of their own.
    """
    sets, multiplicities = _detect(list(header), weight, source)
    return sets + multiplicities


def select_multiplicities(source: Source, replicates: list[str], *, weight: str, pattern: Names = None) -> list[str]:
    """Return the columns by which these replicate weights are still to be multiplied, one for each, or none."""
    if not split_names(pattern):
        sets = [names for names in _numbered_sets(source.columns) if _could_pair(names, replicates)]
        sample = _sample(source, [replicates, *sets], None) if sets else {}
        found = _multiplicities_of(replicates, sets, sample)
        return [] if not found or _are_multiplied(_matrix(sample, found), _matrix(sample, replicates)) else found
    names = select_replicates(source.columns, weight=weight, pattern=pattern, source=source)
    if len(names) != len(replicates) or not set(names).isdisjoint(replicates):
        raise DataError(
            f"The multiplicities {names[0]} to {names[-1]} do not pair off with the weights {replicates[0]} to "
            f"{replicates[-1]}.",
            "Name one other column for each replicate weight, in the same order.",
        )
    return names


def _expand(part: str, header: list[str], weight: str, source: Source | None) -> list[str]:
    """Return the columns that one name, glob or range stands for."""
    if any(part.casefold() == name.casefold() for name in header):
        return [find_column(header, part)]
    if any(sign in part for sign in "*?["):
        return _glob(part.strip("'\""), header, weight, source)  # Windows' cmd leaves single quotes in place.
    return _range(part, header) or [find_column(header, part)]


def _glob(pattern: str, header: list[str], weight: str, source: Source | None) -> list[str]:
    names = [name for name in header if fnmatchcase(name.casefold(), pattern.casefold())]
    if not names:
        close = _as_ranges(detect_replicate_sets(header, weight, source=source)) or nearest(pattern.strip("*?"), header)
        remedy = f"The nearest are {listing(close)}." if close else f"The columns are {listing(header, most=12)}."
        raise DataError(f"No column fits {pattern}.", remedy)
    sets = _numbered_sets(names)
    sample = _sample(source, sets, weight)
    sets = [_without_full_weight(members, weight, sample) for members in sets]
    if len(sets) > 1:
        return _only_set([members for members in sets if _is_replicate_set(members, weight, sample)] or sets)
    # Beside a numbered set, a match without a number is a flag or another full weight, like IPUMS's REPWTP.
    return sets[0] if sets else sorted(names, key=lambda name: natural_order(name.casefold()))


def _range(part: str, header: list[str]) -> list[str]:
    """Expand repw1-repw80 or repw1-80. Return nothing for text that is not a range."""
    for dash in re.finditer(r"\s*(-{1,2}|–|:)\s*", part):
        first, last = part[: dash.start()], part[dash.end() :]
        if not (_NUMBERED.fullmatch(first) and _NUMBERED.fullmatch(last)):
            continue
        if _stem(first) != _stem(last) and not last.isdigit():
            continue
        present = {_number(name): name for name in filter(_NUMBERED.fullmatch, header) if _stem(name) == _stem(first)}
        if not present:
            return [find_column(header, first)]
        low, high = sorted((_number(first), _number(last)))
        check_size(0, high - low + 1)
        if absent := [number for number in range(low, high + 1) if number not in present]:
            raise DataError(
                f"The range {part} has no column for number {listing(absent)}.",
                f"The data has {present[min(present)]} to {present[max(present)]}. Name only columns that it has.",
            )
        return [present[number] for number in range(low, high + 1)]
    return []


def _only_set(sets: list[list[str]]) -> list[str]:
    """Return the one set, which must have no gap in its numbers."""
    if not sets:
        raise DataError(
            "No columns look like replicate weights.",
            f"Name them with --replicates, {_HOW_TO_NAME}. "
            "If they are in a second file, give --replicate-file and --id.",
        )
    if len(sets) > 1:
        raise DataError(
            f"There are {len(sets)} sets of replicate weights: {listing(_as_ranges(sets), most=12)}.",
            "Name the one that goes with the full weight, with --replicates FIRST-LAST.",
        )
    numbers = list(map(_number, sets[0]))
    start = 1 if numbers[0] < 10 else numbers[0]  # Some agencies count from 101.
    if gaps := sorted(set(range(start, min(numbers[-1], start + 2 * len(numbers)))) - set(numbers)):
        raise DataError(
            f"The replicate weights {sets[0][0]} to {sets[0][-1]} lack number {listing(gaps)}.",
            "Add the missing columns, or name the ones to use with --replicates.",
        )
    return sets[0]


def _as_ranges(sets: list[list[str]]) -> list[str]:
    return [f"{names[0]}-{names[-1]}" for names in sets]


def _stem(name: str) -> tuple[str, str]:
    """Return the text before and after a name's last number."""
    before, _, after = _NUMBERED.findall(name.casefold())[0]
    return before, after


def _number(name: str) -> int:
    return int(_NUMBERED.findall(name)[0][1])


def _numbered_sets(header: list[str]) -> list[list[str]]:
    """Group the names that differ in their last number alone."""
    groups = defaultdict(list)
    for name in filter(_NUMBERED.fullmatch, header):
        groups[_stem(name)].append(name)
    return [sorted(names, key=_number) for names in groups.values() if len(names) >= 2]


def _sample(source: Source | None, sets: list[list[str]], weight: str | None) -> Sample:
    """Read the first rows of every candidate at once, which in a wide file is far quicker than set by set."""
    names = [name for members in sets for name in members] + ([] if weight is None else [weight])
    return source.first_numbers(names) if source and sets else {}


def _matrix(sample: Sample, names: list[str]) -> FloatArray:
    return np.column_stack([sample[name] for name in names])


def _detect(header: list[str], weight: str | None, source: Source | None) -> tuple[list[list[str]], list[list[str]]]:
    """Return the sets of replicate weights, and the sets of multiplicities that go with them."""
    weight = None if weight is None else find_column(header, weight)
    numbered = _numbered_sets(header)
    sample = _sample(source, numbered, weight)
    sets = [_without_full_weight(names, weight, sample) for names in numbered]
    sets = [names for names in sets if len(names) >= 2 and _is_replicate_set(names, weight, sample)]
    sets = [names for names in sets if len(names) >= _FEWEST] or sets
    multiplicities = [found for names in sets if sample and (found := _multiplicities_of(names, numbered, sample))]
    return [names for names in sets if names not in multiplicities] or sets, multiplicities


def _without_full_weight(names: list[str], weight: str | None, sample: Sample) -> list[str]:
    """Leave out the full weight, and a number 0 that is a copy of it, as PWWGT0 is of PWSSWGT."""
    has_zero = weight not in names and _number(names[0]) == 0
    if has_zero and weight in sample and np.allclose(sample[names[0]], sample[weight], rtol=1e-4, atol=0):
        return names[1:]
    return [name for name in names if name != weight]


def _is_replicate_set(names: list[str], weight: str | None, sample: Sample) -> bool:
    """Replicate weights average to the full weight, and factors to 1. A name like a weight's lowers the bar."""
    (before, after), first, last = _stem(names[0]), _number(names[0]), _number(names[-1])
    if last - first >= 2 * len(names) or (len(names) < _FEWEST_BY_NAME and first > 1):  # Such as wt2019 to wt2022.
        return False
    is_named = bool(_WEIGHT_WORDS.search(before + after)) or (weight or "").casefold() == before.rstrip("_.")
    if not sample or (not is_named and len(names) < _FEWEST):
        return is_named and len(names) >= _FEWEST
    values = _matrix(sample, names)
    full = np.ones(len(values)) if weight is None else sample[weight]
    usable = np.isfinite(values).all(axis=1) & (full > 0)
    is_named_run = is_named and len(names) >= _FEWEST_BY_NAME
    if not usable.any():
        return is_named_run
    values, full = values[usable], full[usable]
    if _averages_to(values, full, 0.35 if is_named else 0.1) or _averages_to(values, 1.0, 0.35 if is_named else 0.02):
        return is_named or not _are_codes(values)
    return is_named_run and not _are_codes(values)


def _averages_to(values: FloatArray, target: FloatArray | float, tolerance: float) -> bool:
    """Tell whether the mean of four rows in five is within a relative tolerance of the target."""
    return bool(np.mean(np.abs(values.mean(axis=1) / target - 1) <= tolerance) >= 0.8)


def _are_codes(values: FloatArray) -> bool:
    """Tell answers and flags, which are a few small whole numbers, from weights."""
    distinct = np.unique(values)
    return len(distinct) <= 15 and bool((distinct == np.round(distinct)).all() and np.abs(distinct).max() < 100)


def _could_pair(names: list[str], replicates: list[str]) -> bool:
    return len(names) == len(replicates) >= _FEWEST and set(names).isdisjoint(replicates)


def _multiplicities_of(replicates: list[str], candidates: list[list[str]], sample: Sample) -> list[str]:
    """Return the first set of small counts that are 0, or blank, just where the weights are."""
    for names in (names for names in candidates if _could_pair(names, replicates)):
        counts, is_drawn = np.nan_to_num(_matrix(sample, names)), _matrix(sample, replicates) > 0
        are_counts = (counts == counts.round()).all() and counts.min() == 0 and 1 < counts.max() < 100
        if are_counts and 0.05 < is_drawn.mean() < 0.95 and np.mean((counts > 0) == is_drawn) > 0.95:
            return names
    return []


def _are_multiplied(counts: FloatArray, weights: FloatArray) -> bool:
    """Tell whether the weights include their multiplicities: then a record weighs about double if drawn twice."""
    once, more = (counts == 1) & (weights > 0), (counts > 1) & (weights > 0)
    rows = once.any(axis=1) & more.any(axis=1)
    means = [np.where(cells, weights, 0)[rows].sum(axis=1) / cells[rows].sum(axis=1) for cells in (more, once)]
    return bool(rows.any() and np.median(means[0] / means[1]) > 1.5)
