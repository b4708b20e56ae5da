"""Top and bottom codes with the share of the population beyond them, and the amounts that may need one."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.columns import as_numbers, full_weight
from sdcaudit.columns.meaning import Meaning
from sdcaudit.release.contents.tables import as_released, in_plan, named, released_variables
from sdcaudit.release.study import Study

_HEAP, _LONG_TAIL = 3, 3


@dataclass(frozen=True)
class TopCode:
    """A `code` at the top or the bottom of a column, with the records at or beyond it and their weighted `share`.

    Unless it was set `by_plan`, the input came with a heap of records at its largest value.
    """

    column: str
    side: Literal["top", "bottom"]
    code: float
    n_records: int
    share: float
    by_plan: bool = True


def top_codes(main: Study) -> tuple[list[TopCode], list[str]]:
    """Return the top and bottom codes, and the amounts without one whose largest value stands far above the rest."""
    found, uncoded, rules = [], [], main.plan.protection
    limits: dict[Literal["top", "bottom"], dict[str, float]]
    limits = {"top": dict(rules.top_code), "bottom": dict(rules.bottom_code)} if rules else {}
    for table in main.tables:
        weight = full_weight(table.published, table.weight)
        planned = [
            (name, side, code)
            for side, own in limits.items()
            for key, code in own.items()
            for name in named(table, key)
        ]
        for name, side, code in planned:
            if name in table.public_columns:
                # Noise moves records across the code, which is then applied again.
                is_noisy = rules is not None and name in named(table, *rules.add_noise)
                column = as_released(table, name) if is_noisy else table.meanings[name]
                values = _amounts(column, table.meanings[name].missing_codes)
                found.append(_beyond(in_plan(table, name), side, code, values, weight))
        for column in released_variables(table):
            if column.kind != "amount" or any((name, side) == (column.name, "top") for name, side, _ in planned):
                continue
            held = column.counts_without(column.likely_missing_codes)
            amounts = as_numbers(pd.Series(held.index))
            amounts, inverse = np.unique(amounts[is_positive := amounts > 0], return_inverse=True)
            counts = np.bincount(inverse, held.to_numpy()[is_positive])
            if counts.sum() < 100:
                continue
            if len(counts) > 1 and counts[-1] > _HEAP * max(2, counts[-2]):
                values = _amounts(column, column.likely_missing_codes)
                found.append(_beyond(in_plan(table, column.name), "top", amounts[-1], values, weight, by_plan=False))
            elif amounts[-1] > _LONG_TAIL * np.quantile(amounts, 0.99, weights=counts, method="inverted_cdf"):
                uncoded.append(in_plan(table, column.name))
    return found, uncoded


def _amounts(column: Meaning, missing: tuple[str, ...]) -> FloatArray:
    values = as_numbers(column.whole)
    return np.where(column.holding(missing), np.nan, values) if missing else values


def _beyond(
    name: str,
    side: Literal["top", "bottom"],
    code: float,
    values: FloatArray,
    weight: FloatArray,
    *,
    by_plan: bool = True,
) -> TopCode:
    marks, total = values >= code if side == "top" else values <= code, weight[~np.isnan(values)].sum()
    return TopCode(name, side, float(code), int(marks.sum()), float(weight[marks].sum() / (total or 1)), by_plan)
