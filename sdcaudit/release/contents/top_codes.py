"""Top and bottom codes with the share of the population beyond them, and the amounts that may need one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns import as_numbers, columns_among, full_weight
from sdcaudit.columns.meaning import Meaning
from sdcaudit.release.study import Study

Side = Literal["top", "bottom"]

_HEAP = 3
"""The largest value is a top code if this many times as many records hold it as hold the next."""
_LONG_TAIL = 3
"""An amount may need a top code if its largest value is this many times its 99th percentile."""
_FEWEST_AMOUNTS = 100


@dataclass(frozen=True)
class TopCode:
    """A `code` at the top or the bottom of a column, with the records at or beyond it and their weighted `share`.

    Unless it was set `by_plan`, the input came with a heap of records at its largest value.
    """

    column: str
    side: Side
    code: float
    n_records: int
    share: float
    by_plan: bool = True


def top_codes(main: Study) -> tuple[list[TopCode], list[str]]:
    """Return the top and bottom codes, and the amounts without one whose largest value stands far above the rest."""
    found, uncoded = [], []
    for table in main.tables:
        planned = list(_planned(table))
        found += planned
        is_coded = {each.column for each in planned if each.side == "top"}
        for column in table.released_variables:
            if column.kind != "amount" or table.name_in_plan(column.name) in is_coded:
                continue
            amounts, counts = _positive_amounts(column)
            if counts.sum() < _FEWEST_AMOUNTS:
                continue
            if len(counts) > 1 and counts[-1] > _HEAP * max(2, counts[-2]):
                heap = _beyond(table, column, "top", amounts[-1], column.likely_missing_codes)
                found.append(replace(heap, by_plan=False))
            elif amounts[-1] > _LONG_TAIL * np.quantile(amounts, 0.99, weights=counts, method="inverted_cdf"):
                uncoded.append(table.name_in_plan(column.name))
    return found, uncoded


def _planned(table: Study) -> Iterator[TopCode]:
    rules = table.rules
    limits: dict[Side, Mapping[str, float]] = {"top": rules.top_code, "bottom": rules.bottom_code}
    for side, codes in limits.items():
        for key, code in codes.items():
            for name in columns_among(table.public_columns, [key]):
                # Noise moves records across the code, which is then applied again.
                meanings = table.published_meanings if name in table.columns_among(rules.add_noise) else table.meanings
                yield _beyond(table, meanings[name], side, code, table.meanings[name].missing_codes)


def _positive_amounts(column: Meaning) -> tuple[FloatArray, IntArray]:
    """Return the different amounts above 0, in ascending order, and the number of records with each."""
    held = column.counts_without(column.likely_missing_codes)
    amounts = as_numbers(pd.Series(held.index))
    distinct, inverse = np.unique(amounts[amounts > 0], return_inverse=True)
    return distinct, np.bincount(inverse, held.to_numpy()[amounts > 0])


def _beyond(table: Study, column: Meaning, side: Side, code: float, missing: tuple[str, ...]) -> TopCode:
    values, weight = as_numbers(column.whole), full_weight(table.published, table.weight)
    values = np.where(column.holding(missing), np.nan, values) if missing else values
    marks, total = values >= code if side == "top" else values <= code, weight[~np.isnan(values)].sum()
    share = float(weight[marks].sum() / (total or 1))
    return TopCode(table.name_in_plan(column.name), side, float(code), int(marks.sum()), share)
