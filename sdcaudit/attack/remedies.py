"""The plan lines that close a leak at the least loss. Each is tried on the columns, and the intruder is run again."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.attack.context import Context
from sdcaudit.attack.findings import Finding
from sdcaudit.attack.learning.predictors import as_dates

MOST_LEAKS = 4
MOST_OPTIONS = 4
MOST_OFFERED = 2
# Each kind of change, from the least loss to the greatest.
RENUMBER, BLUR, ROUND, ROUND_MORE, BLUR_MORE, DROP, DROP_ALL = range(7)


@dataclass(frozen=True)
class Change:
    """A change to some columns: its rank by `loss`, its plan `lines`, and what it does to a column (None drops it)."""

    loss: int
    columns: tuple[str, ...]
    lines: dict[str, Any]
    work: Callable[[pd.Series], Any] | None = None

    def made(self, data: pd.DataFrame) -> pd.DataFrame:
        if self.work is None:
            return data.drop(columns=list(self.columns))
        return data.assign(**{name: self.work(data[name]) for name in self.columns})


def with_remedies(
    finding: Finding,
    data: pd.DataFrame,
    psu: IntArray,
    rerun: Callable[[pd.DataFrame], Finding],
    context: Context,
    rng: np.random.Generator,
) -> Finding:
    """Add the remedies to a finding that is over its limit. `data` holds the released columns and the weight.

    Where no change is enough because another leak takes over, the lines for both are given together.
    None is given that the others make needless.
    """
    current, made, whole = finding, list[Change](), data

    def closes(changes: list[Change]) -> bool:
        return not context.limits.are_broken_by(rerun(reduce(lambda left, each: each.made(left), changes, whole)))

    for _ in range(MOST_LEAKS):
        if not context.limits.are_broken_by(current) or not current.columns:
            break
        enough, further = list[Change](), None
        for change in sorted(_changes(current.columns, data, psu, context, rng), key=lambda change: change.loss):
            if enough and (made or len(enough) == MOST_OFFERED or change.loss == DROP_ALL):
                break
            if any(change.columns == each.columns and change.work for each in enough):
                continue
            after = rerun(changed := change.made(data))
            if not context.limits.are_broken_by(after):
                enough.append(change)
            elif further is None and not {*change.columns} & {*after.columns}:
                further = change, changed, after
        if enough:
            options = (_only_needed([*made, change], whole, closes) for change in enough)
            return replace(finding, remedies=tuple(reduce(_merged, (x.lines for x in each)) for each in options))
        if further is None:
            break
        made, data, current = [*made, further[0]], further[1], further[2]
    return finding


def _only_needed(changes: list[Change], data: pd.DataFrame, closes: Callable[[list[Change]], bool]) -> list[Change]:
    """Take back each change that the leak stays closed without. Columns with many values tell analysts most."""
    kept = [part for each in changes for part in ([each] if each.work else map(_drop, each.columns))]
    for change in sorted(kept, key=lambda each: (-each.loss, -data[each.columns[0]].astype(str).nunique())):
        if (rest := [each for each in kept if each is not change]) and closes(rest):
            kept = rest
    return kept


def _drop(name: str) -> Change:
    return Change(DROP, (name,), {"release": {"drop": [name]}})


def remedy_text(finding: Finding) -> str:
    """Say on one line what closes the leak."""
    options = [" ".join(lines.splitlines()) for lines in finding.remedy_lines]
    return f"A rerun stayed within the limit with these plan lines: {'; or with '.join(options)}" if options else ""


def _merged(old: Any, new: Any) -> Any:
    if isinstance(new, dict):
        return (old or {}) | {key: _merged((old or {}).get(key), value) for key, value in new.items()}
    return old + new if isinstance(old, list) else new


def _changes(
    columns: tuple[str, ...], data: pd.DataFrame, psu: IntArray, context: Context, rng: np.random.Generator
) -> Iterator[Change]:
    names = [name for name in columns if name != context.weight and name in data]
    if context.weight in columns:
        for loss, noise in ((BLUR, 0.1), (BLUR_MORE, 0.3)):
            factors = rng.lognormal(0, noise, len(data))
            yield Change(loss, (context.weight,), {"release": {"weight_noise": noise}}, lambda w, f=factors: w * f)  # type: ignore[misc]
    for name in names[:MOST_OPTIONS]:
        if name not in context.renumbered and _is_id(data[name], psu):
            yield Change(RENUMBER, (name,), {"release": {"renumber": [name]}}, lambda ids: _renumbered(ids, rng))
        else:
            yield from _roundings(name, data[name])
        yield _drop(name)
    if len(names) > 1:
        yield Change(DROP_ALL, tuple(names), {"release": {"drop": names}})


def _is_id(column: pd.Series, psu: IntArray) -> bool:
    """An id is a whole number or a short text that never recurs in another PSU. Renumbering would ruin an amount."""
    if column.dtype.kind in "Mm" or (column.dtype.kind == "f" and (column.dropna() % 1 != 0).any()):
        return False
    if column.dtype.kind == "O":
        column = column.astype(str).where(column.notna())
        if column.str.count(" ").mean() > 2 or as_dates(column.dropna()) is not None:
            return False
    spread = pd.Series(psu).groupby(pd.factorize(column)[0]).nunique().drop(-1, errors="ignore")
    return len(spread) > 3 * (psu.max() + 1) and bool((spread == 1).all())


def _renumbered(ids: pd.Series, rng: np.random.Generator) -> Any:
    codes, values = pd.factorize(ids)
    return np.r_[rng.permutation(len(values)), np.nan][codes]


def _roundings(name: str, column: pd.Series) -> Iterator[Change]:
    """Yield two ways to coarsen a date, or an amount with many values."""
    dates = column if column.dtype.kind == "M" else None
    if pd.api.types.is_string_dtype(column.dropna()) and column.dropna().str.match(r"\d{4}-\d\d-\d\d").all():
        dates = as_dates(column.fillna(""))
    if dates is not None:
        for loss, unit, months in ((ROUND, "month", 1), (ROUND_MORE, "year", 12)):
            periods = (12 * dates.dt.year + dates.dt.month - 1) // months
            yield Change(loss, (name,), {"protection": {"round": {name: unit}}}, lambda _, cut=periods: cut)  # type: ignore[misc]
    elif column.dtype.kind in "iuf" and column.nunique() > 100:
        low, high = column.quantile([0.25, 0.75])
        if 0 < high - low < np.inf:
            fine = 10.0 ** np.floor(np.log10((high - low) / 2))
            for loss, step in ((ROUND, fine), (ROUND_MORE, 5 * fine)):
                size = int(step) if step >= 1 else float(f"{step:.1g}")
                lines = {"protection": {"round": {name: size}}}
                yield Change(loss, (name,), lines, lambda values, by=size: (values / by).round() * by)  # type: ignore[misc]
