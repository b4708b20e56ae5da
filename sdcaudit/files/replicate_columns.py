"""Which columns are the replicate weights: the ones named by a pattern, or the ones that look the part."""

import re
from collections import defaultdict
from collections.abc import Iterable
from fnmatch import fnmatchcase

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.columns import Names, find_column, split_names
from sdcaudit.errors import DataError, listing, nearest
from sdcaudit.files.limits import check_size
from sdcaudit.files.multiplicities import are_multiplicities, are_multiplied
from sdcaudit.files.source import Source

_NUMBERED = re.compile(r"(.*?)(\d+)(\D*)$")
_WEIGHT_WORDS = re.compile(
    r"we?i?gh?t|wt|rep(?![a-km-vx-z])|brr|jk|jack|fay|boot|^bs|sdr|gewicht|poids|peso|pond|fstr|w[^a-z]*$|^w(?![a-z])|^w[phf]m$"
)

Sample = dict[str, FloatArray] | None


def select_replicates(
    header: Iterable[str], *, weight: str, pattern: Names = None, source: Source | None = None
) -> list[str]:
    """Return the replicate weights' names, never the full weight's.

    `pattern` holds globs (WTIREP*), ranges (WTIREP01-WTIREP52) or names. Without it the header must hold exactly
    one set; see `detect_replicate_sets`, which also says what `source` adds.
    """
    header = list(header)
    weight = find_column(header, weight)
    parts = split_names(pattern)
    if not parts:
        names = _only_set(_detect(header, weight, source)[0])
    else:
        named = dict.fromkeys(name for part in parts for name in _expand(part, header, weight, source))
        names = [name for name in named if name != weight]
        if len(names) < 2:
            raise DataError(
                f"{', '.join(parts)} names {'only ' + names[0] if names else 'only the full weight'}.",
                "Name all the replicate weights, as a glob ('repw*'), a range (repw1-repw80) or a list.",
            )
    check_size(0, len(names))
    return names


def detect_replicate_sets(
    header: Iterable[str], weight: str | None = None, *, source: Source | None = None
) -> list[list[str]]:
    """Return each run of numbered columns that looks like replicate weights, in natural order.

    The names decide, unless `source` is given. Then the first rows do too: a question battery with a name like
    a weight's is passed over, and replicates under any name are found, because they average to the full weight.
    Counts of draws that go with a set give as much away as it does, so they follow as a set of their own.
    """
    sets, counts = _detect(list(header), weight, source)
    return sets + counts


def select_multiplicities(source: Source, replicates: list[str], *, weight: str, pattern: Names = None) -> list[str]:
    """Return the columns by which these replicate weights are still to be multiplied, one for each, or none."""
    if not split_names(pattern):
        sets = [names for names in _numbered_sets(source.columns) if len(names) == len(replicates)]
        sample = _sample(source, [replicates, *sets], None) if any(names != replicates for names in sets) else None
        found = _counts_of(replicates, sets, sample)
        return [] if not found or are_multiplied(_matrix(sample, found), _matrix(sample, replicates)) else found
    names = select_replicates(source.columns, weight=weight, pattern=pattern, source=source)
    if len(names) != len(replicates) or not set(names).isdisjoint(replicates):
        raise DataError(
            f"The multiplicities {names[0]} to {names[-1]} do not pair off with the weights {replicates[0]} to "
            f"{replicates[-1]}.",
            "Name one other column for each replicate weight, in the same order.",
        )
    return names


def _detect(header: list[str], weight: str | None, source: Source | None) -> tuple[list[list[str]], list[list[str]]]:
    """Return the sets of replicate weights, and the sets of counts of draws that go with them."""
    weight = None if weight is None else find_column(header, weight)
    numbered = _numbered_sets(header)
    sample = _sample(source, numbered, weight)
    sets = [_without_full_weight(names, weight, sample) for names in numbered]
    sets = [names for names in sets if len(names) >= 2 and _is_replicate_set(names, weight, sample)]
    # Beside a real set, two or three numbered weights belong to waves or subsamples.
    sets = [names for names in sets if len(names) >= 4] or sets
    counts = [found for names in sets if (found := _counts_of(names, numbered, sample))]
    return [names for names in sets if names not in counts] or sets, counts


def _counts_of(replicates: list[str], candidates: list[list[str]], sample: Sample) -> list[str]:
    for names in candidates if sample else ():
        is_alike = len(names) == len(replicates) >= 4 and set(names).isdisjoint(replicates)
        if is_alike and are_multiplicities(_matrix(sample, names), _matrix(sample, replicates)):
            return names
    return []


def _matrix(sample: Sample, names: list[str]) -> FloatArray:
    assert sample is not None
    return np.column_stack([sample[name] for name in names])


def _only_set(sets: list[list[str]]) -> list[str]:
    if not sets:
        raise DataError(
            "No columns look like replicate weights.",
            "Name them with --replicates, as a glob ('repw*'), a range (repw1-repw80) or a list. "
            "If they are in a second file, give --replicate-file and --id.",
        )
    if len(sets) > 1:
        ranges = _as_ranges(sets)
        raise DataError(
            f"There are {len(sets)} sets of replicate weights: {listing(ranges, most=12)}.",
            "Name the one that goes with the full weight, with --replicates FIRST-LAST.",
        )
    numbers = [_split(name)[1] for name in sets[0]]
    start = 1 if numbers[0] < 10 else numbers[0]  # Some agencies count from 101.
    if gaps := sorted(set(range(start, min(numbers[-1], start + 2 * len(numbers)))) - set(numbers)):
        raise DataError(
            f"The replicate weights {sets[0][0]} to {sets[0][-1]} lack number {listing(gaps)}.",
            "Add the missing columns, or name the ones to use with --replicates.",
        )
    return sets[0]


def _as_ranges(sets: list[list[str]]) -> list[str]:
    return [f"{names[0]}-{names[-1]}" for names in sets]


def _expand(part: str, header: list[str], weight: str, source: Source | None) -> list[str]:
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
    return sets[0] if sets else sorted(names, key=_natural_order)


def _range(part: str, header: list[str]) -> list[str]:
    """Expand repw1-repw80 or repw1-80. Return nothing for text that is not a range."""
    for dash in re.finditer(r"\s*(-{1,2}|–|:)\s*", part):
        first, last = part[: dash.start()], part[dash.end() :]
        if not (_NUMBERED.fullmatch(first) and _NUMBERED.fullmatch(last)):
            continue
        (stem, low), (last_stem, high) = _split(first), _split(last)
        if stem != last_stem and not last.isdigit():
            continue
        present = {_split(name)[1]: name for name in header if _NUMBERED.fullmatch(name) and _split(name)[0] == stem}
        if not present:
            return [find_column(header, first)]
        check_size(0, abs(high - low) + 1)
        wanted = range(min(low, high), max(low, high) + 1)
        if absent := [number for number in wanted if number not in present]:
            raise DataError(
                f"The range {part} has no column for number {listing(absent)}.",
                f"The data has {present[min(present)]} to {present[max(present)]}. Name only columns that it has.",
            )
        return [present[number] for number in wanted]
    return []


def _split(name: str) -> tuple[tuple[str, str], int]:
    """Cut a name at its last number, as in (("wtirep", ""), 7)."""
    before, number, after = _NUMBERED.findall(name)[0]
    return (before.casefold(), after.casefold()), int(number)


def _natural_order(name: str) -> list[tuple[int, str]]:
    return [(int(piece), "") if piece.isdecimal() else (-1, piece) for piece in re.split(r"(\d+)", name.casefold())]


def _numbered_sets(header: list[str]) -> list[list[str]]:
    """Group the names that differ in their last number alone."""
    groups = defaultdict(list)
    for name in filter(_NUMBERED.fullmatch, header):
        groups[_split(name)[0]].append(name)
    return [sorted(names, key=_natural_order) for names in groups.values() if len(names) >= 2]


def _sample(source: Source | None, sets: list[list[str]], weight: str | None) -> Sample:
    """Read the first rows of every candidate at once, which in a wide file is far quicker than set by set."""
    if source is None or not sets:
        return None
    names = [name for members in sets for name in members] + ([] if weight is None else [weight])
    return source.first_numbers(names)


def _without_full_weight(names: list[str], weight: str | None, sample: Sample) -> list[str]:
    """Leave out the full weight, and a number 0 that is a copy of it, as PWWGT0 is of PWSSWGT."""
    is_zero = weight not in names and _split(names[0])[1] == 0
    if is_zero and weight is not None and sample and np.allclose(sample[names[0]], sample[weight], rtol=1e-4, atol=0):
        return names[1:]
    return [name for name in names if name != weight]


def _is_replicate_set(names: list[str], weight: str | None, sample: Sample) -> bool:
    before, after = _split(names[0])[0]
    first, last = _split(names[0])[1], _split(names[-1])[1]
    if last - first >= 2 * len(names) or (len(names) < 8 and first > 1):  # Years, as in wt2019 to wt2022.
        return False
    is_named = bool(_WEIGHT_WORDS.search(before + after)) or (weight or "").casefold() == before.rstrip("_.")
    if sample is None:
        return is_named and len(names) >= 4
    if not is_named and len(names) < 4:
        return False
    values = _matrix(sample, names)
    full = np.ones(len(values)) if weight is None else sample[weight]
    usable = np.isfinite(values).all(axis=1) & (full > 0)
    if not usable.any():
        return is_named and len(names) >= 8
    values, full = values[usable], full[usable]
    if _averages_to(values, full, 0.35 if is_named else 0.1) or _averages_to(values, 1.0, 0.35 if is_named else 0.02):
        return is_named or not _are_codes(values)
    return is_named and len(names) >= 8 and not _are_codes(values)  # The replicates of another full weight.


def _averages_to(values: FloatArray, target: FloatArray | float, tolerance: float) -> bool:
    return bool(np.mean(np.abs(values.mean(axis=1) / target - 1) <= tolerance) >= 0.8)


def _are_codes(values: FloatArray) -> bool:
    """Tell answers and flags, which are a few small whole numbers, from weights."""
    distinct = np.unique(values)
    return len(distinct) <= 15 and bool((distinct == np.round(distinct)).all() and np.abs(distinct).max() < 100)
