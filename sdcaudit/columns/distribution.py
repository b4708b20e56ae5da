"""How a column's values are spread, as counts of records for a chart."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.columns.values import label_text, level_codes


@dataclass(frozen=True)
class Level:
    """One value of a column, with its value label if it has one."""

    code: str
    label: str
    count: int


@dataclass(frozen=True)
class Distribution:
    """A column's `levels` in their order, or the rarest of them if there are too many to list.

    A column of numbers also has a histogram: `counts[i]` records lie from `edges[i]` to under `edges[i + 1]`, and
    `low` and `high` are the least and the greatest value.
    """

    n_levels: int
    n_missing: int
    levels: tuple[Level, ...]
    edges: tuple[float, ...] = ()
    counts: tuple[int, ...] = ()
    low: float | None = None
    high: float | None = None


def distribution(
    column: pd.Series, labels: Mapping[str, str], missing_codes: Sequence[str] = (), *, most: int = 100
) -> Distribution:
    """Count the records at each value, and in bins. There are about `most` levels and bins at most."""
    codes, values = level_codes(column)
    counts = np.bincount(codes[codes >= 0], minlength=len(values))
    series = pd.Series(values)
    numbers = np.full(len(values), np.nan)
    if series.dtype.kind not in "bmM":
        numbers = pd.to_numeric(series, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    declared = pd.to_numeric(pd.Series(missing_codes, dtype=object), errors="coerce").dropna()
    is_missing = np.isin(numbers, declared) | series.isin(missing_codes).to_numpy()
    values, numbers, counts = values[~is_missing], numbers[~is_missing], counts[~is_missing]

    listed = np.sort(np.argsort(counts, kind="stable")[:most])
    levels = tuple(Level(code := label_text(values[i]), labels.get(code, ""), int(counts[i])) for i in listed)
    n_missing = len(column) - int(counts.sum())
    if not len(values) or not np.isfinite(numbers).all():
        return Distribution(len(values), n_missing, levels)
    low, high = float(numbers.min()), float(numbers.max())
    edges = round_edges(low, high, most, whole=bool((numbers % 1 == 0).all()))
    binned = np.histogram(numbers, edges, weights=counts)[0]
    return Distribution(len(values), n_missing, levels, edges, tuple(map(int, binned)), low, high)


def round_edges(low: float, high: float, most: int, *, whole: bool = False) -> tuple[float, ...]:
    """Return evenly spaced round numbers, from `low` or below to above `high`, that make about `most` bins at most."""
    least = max((high - low) / most, 1.0 if whole else 0.0, 1e-12 * max(abs(low), abs(high))) or 1.0
    power = int(np.floor(np.log10(least)))
    step = next(step for step in (factor * 10.0**power for factor in (1, 2, 5, 10)) if step >= least * (1 - 1e-9))
    multiples = range(int(low // step) - 1, int(high // step) + 3)
    edges = np.array([round(multiple * step, -power) for multiple in multiples])
    first, last = np.searchsorted(edges, [low, high], side="right")
    return tuple(map(float, edges[first - 1 : last + 1]))
