"""The recodings that a methodologist would consider for one key, each as lines of [protection]."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, nests
from sdcaudit.columns import label_text
from sdcaudit.columns.meaning import Meaning
from sdcaudit.errors import DataError, SdcauditError
from sdcaudit.protection.recoding import coarsen
from sdcaudit.protection.rules import PERIODS
from sdcaudit.protection.settings import Protection
from sdcaudit.risk.coding import code_column, value_numbers, value_texts

ProtectionLines = dict[str, Any]
CoarserLevel: TypeAlias = pd.Series | Mapping[str, Sequence[str]]
"""A coarser level of a key: the column that holds it, or its groups by name."""

# The shares of the records below which a level counts as rare, and those that an open last interval may hold.
_RARE_SHARES = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)
_TAIL_SHARES = (0.0, 0.01, 0.05)
_MOST_INTERVALS = 200
# Names and labels of columns whose codes have an order.
_ORDERED = r"\b(age|years?|size|income|educ\w*|grade|number|quintile|decile|children|rooms)\b|^age|size$|^n[a-z]+s$"
_POOLED = "Other"


@dataclass(frozen=True, eq=False)
class KeyRecoding:
    """One recoding of a key: its `lines`, the `group` that each old code joins, and how much is `lost`."""

    lines: ProtectionLines
    group: IntArray
    lost: float

    @property
    def n_groups(self) -> int:
        return int(self.group.max()) + 1


def choices_for(
    meaning: Meaning,
    missing_codes: Sequence[str],
    hierarchy: Sequence[CoarserLevel],
    loss_of: Callable[[IntArray], float],
) -> list[KeyRecoding]:
    """Return the key as it is, and then each recoding with fewer levels than any that loses less.

    The groups are for the codes of `code_column`. They come from applying the lines, so the search cannot differ
    from what protection then does. At least two levels always remain. A choice loses what its codes add to `loss_of`.
    """
    name, data = meaning.name, meaning.whole.to_frame(meaning.name)
    codes, values = code_column(data, name, missing_codes)
    counts = np.bincount(codes, minlength=len(values) + 1)
    present, rows = np.unique(codes, return_index=True)
    levels = data.take(rows).reset_index(drop=True)
    found, unchanged = [KeyRecoding({}, np.arange(len(counts)), 0.0)], loss_of(codes)
    proposed = _by_hierarchy(meaning, hierarchy) if hierarchy else _proposals(meaning, values, counts[1:])
    for lines in proposed:
        group = np.zeros(len(counts), dtype=np.int64)
        try:
            recoded = coarsen(levels, Protection(**lines), missing_codes)
        except SdcauditError:
            if hierarchy:
                raise
            continue
        group[present] = code_column(recoded, name, missing_codes).codes
        if group.max() >= 2 and not any(np.array_equal(group, each.group) for each in found):
            found.append(KeyRecoding(lines, group, loss_of(group[codes]) - unchanged))
    kept: list[KeyRecoding] = []
    for choice in sorted(found, key=lambda each: (bool(each.lines), each.lost)):
        if not kept or choice.n_groups < kept[-1].n_groups:
            kept.append(choice)
    return kept


def _by_hierarchy(meaning: Meaning, hierarchy: Sequence[CoarserLevel]) -> Iterator[ProtectionLines]:
    """Yield the recode to each level. Groups by name hold the key's own values, or the names of the level before."""
    groups: dict[str, list[str]] = {}
    for level in hierarchy:
        if isinstance(level, pd.Series):
            pairs = pd.DataFrame({"own": meaning.whole, "above": level}).dropna().drop_duplicates().map(label_text)
            if not nests(pd.factorize(pairs["own"])[0], pd.factorize(pairs["above"])[0]):
                raise DataError(
                    f"A value of {meaning.name} lies in more than one {level.name}, so these make no hierarchy.",
                    "Under [tune] hierarchy, list ever coarser columns, each of which follows from the key.",
                )
            groups = pairs.groupby("above")["own"].agg(sorted).to_dict()
        else:
            rest = {name: own for name, own in groups.items() if not any(name in parts for parts in level.values())}
            groups = rest | {name: [x for part in own for x in groups.get(part, [part])] for name, own in level.items()}
        yield {"recode": {meaning.name: groups}}


def _proposals(meaning: Meaning, values: np.ndarray, counts: IntArray) -> Iterator[ProtectionLines]:
    """Yield periods for a date, intervals for an amount, and merged neighbours or pooled rare levels for the rest."""
    if meaning.kind == "date":
        yield from ({"round": {meaning.name: period}} for period in PERIODS)
        return
    texts = value_texts(values)
    # A code such as 999 that the plan does not declare missing must not join the oldest.
    apart = np.isin(texts, meaning.likely_missing_codes)
    numbers = value_numbers(texts)
    texts, counts = texts[~apart], counts[~apart]
    if len(texts) < 3:
        return
    is_plain = np.isfinite(numbers).all() and not {*texts} & {*meaning.value_labels}
    if is_plain and (meaning.kind == "amount" or meaning.mentions(_ORDERED)):
        yield from _intervals(meaning.name, numbers[~apart], counts, numbers[apart].tolist())
    elif (order := _order(meaning, texts)) is not None:
        for share in _RARE_SHARES:
            runs = [run for run in np.split(texts[order], _merged_neighbours(counts[order], share)) if len(run) > 1]
            named = {
                " to ".join(meaning.value_labels.get(x, x) for x in map(str, run[[0, -1]])): list(run) for run in runs
            }
            if named:
                yield {"recode": {meaning.name: named}}
    else:
        pooled = label_text(np.nanmax(numbers[~apart]) + 1) if is_plain else _POOLED
        rarest = np.argsort(counts, kind="stable")
        sizes = {int((counts < share * counts.sum()).sum()) for share in _RARE_SHARES} | {len(texts) - 1}
        for size in sorted(sizes - {0, 1}):
            rare = np.isin(np.arange(len(texts)), rarest[:size]) | (texts == pooled)
            yield {"recode": {meaning.name: {pooled: list(texts[rare])}}}


def _intervals(name: str, values: FloatArray, counts: IntArray, apart: list[float]) -> Iterator[ProtectionLines]:
    """Yield top codes; intervals of a round width, the last of them open; and rare neighbours merged."""
    below = np.cumsum(counts) / counts.sum()
    tops = [values[min(int(np.searchsorted(below, 1 - share)), len(values) - 1)] for share in _TAIL_SHARES]
    span = (tops[1] - values[0]) or values[-1] - values[0]

    def recode(limits: Any) -> ProtectionLines:
        return {"recode": {name: sorted({_plain(limit) for limit in (*limits, *apart)})}}

    for top in tops[1:] if not apart else ():
        unit = 10.0 ** np.floor(np.log10(span / 2))
        yield from ({"top_code": {name: _plain(top // step * step)}} for step in (unit / 2, unit) if step % 1 == 0)
    powers = 10.0 ** np.arange(np.floor(np.log10(span / _MOST_INTERVALS)), np.log10(span) + 1)
    for step in np.outer(powers, (1, 2, 5)).ravel():
        if step > np.diff(values).min() and (step % 1 == 0 or (values % 1).any()):
            for top in (top for top in tops if 1 <= top // step - values[0] // step <= _MOST_INTERVALS):
                limits = np.arange(values[0] // step, top // step + 1) * step
                is_crowded = any(limits[0] <= code < values[0] for code in apart)
                yield recode([values[0] if is_crowded else limits[0], *limits[1:]])
    if len(values) <= 30:
        yield from (recode(values[[0, *_merged_neighbours(counts, share)]]) for share in _RARE_SHARES)


def _plain(number: float) -> float:
    return int(number) if number % 1 == 0 else float(f"{number:.10g}")


def _order(meaning: Meaning, texts: np.ndarray) -> IntArray | None:
    """Return the order of the levels if they have one: stored, spelled in numbers as in "18-24", or that of codes."""
    dtype = meaning.whole.dtype
    if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
        return np.argsort(pd.Index(map(label_text, dtype.categories)).get_indexer(texts))
    if dtype.kind in "iuf":
        is_ranges = all(re.search(r"\d", meaning.value_labels.get(text, "")) for text in texts)
        return np.arange(len(texts)) if is_ranges or meaning.mentions(_ORDERED) else None
    spelled = [re.findall(r"\d[\d,]*", text) for text in texts]
    if not all(spelled) or not any(len(numbers) > 1 for numbers in spelled):
        return None
    return np.argsort([np.mean([float(x.replace(",", "")) for x in numbers]) for numbers in spelled], kind="stable")


def _merged_neighbours(counts: IntArray, share: float) -> list[int]:
    """Join the rarest level to its rarer neighbour until each has this share. Return where the later runs start."""
    starts, sizes = list(range(len(counts))), counts.tolist()
    while len(sizes) > 2 and min(sizes) < share * counts.sum():
        rarest = int(np.argmin(sizes))
        goes_right = rarest == 0 or (rarest + 1 < len(sizes) and sizes[rarest + 1] < sizes[rarest - 1])
        later = rarest + goes_right
        sizes[later - 1] += sizes.pop(later)
        del starts[later]
    return starts[1:]
