"""Plan lines that close a leak through the released columns or the weight.

Each change is made to a copy of the columns, and the intruder that found the leak is run again. Limits only decide
which changes are tried, so every rerun is remembered and serves all limits.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.attack.findings import Finding
from sdcaudit.columns.dates import MOSTLY, as_dates
from sdcaudit.plan_lines import PlanLines, merged, only_needed
from sdcaudit.seeds import stream

MOST_LEAKS = 4
MOST_OPTIONS = 4
MOST_OFFERED = 2
# Each kind of change, from the least loss to the greatest.
RENUMBER, BLUR, ROUND, ROUND_MORE, BLUR_MORE, DROP, DROP_ALL = range(7)


@dataclass(frozen=True)
class Limits:
    """The most exposure for any intruder and for an outsider, and the most that a side channel may add."""

    anyone: float = 0.5
    outsider: float | None = None
    side_channel: float = 0.1

    def of(self, *, worst_case: bool) -> float:
        return self.anyone if worst_case or self.outsider is None else min(self.anyone, self.outsider)

    def are_broken_by(self, finding: Finding) -> bool:
        level = finding.exposure or 0.0
        added = finding.figures.get("added_exposure", level) if finding.channel == "side channel" else 0.0
        return level > self.of(worst_case=finding.worst_case) or added > self.side_channel


@dataclass(frozen=True)
class ColumnChange:
    """A change to some columns: its rank by `loss`, its plan `lines`, and what it does to a column (None drops it)."""

    loss: int
    columns: tuple[str, ...]
    lines: PlanLines
    work: Callable[[pd.Series], Any] | None = None

    def applied_to(self, data: pd.DataFrame) -> pd.DataFrame:
        if self.work is None:
            return data.drop(columns=list(self.columns))
        return data.assign(**{name: self.work(data[name]) for name in self.columns})


@dataclass(eq=False)
class RemedySearch:
    """The search for one intruder. `data` holds the released columns and the `weight`, and `psu` the truth.

    `rerun` attacks a changed copy of `data`, and returns the findings that must all stay within their limits.
    """

    data: pd.DataFrame
    psu: IntArray
    weight: str
    renumbered: Sequence[str]
    seed: int
    rerun: Callable[[pd.DataFrame, np.random.Generator], Sequence[Finding]]
    _reruns: dict[str, Sequence[Finding]] = field(default_factory=dict, init=False)

    def remedies(self, finding: Finding, limits: Limits) -> tuple[PlanLines, ...]:
        """Return the remedies of a finding that is over its limit, the one that loses least first.

        Where no change is enough because another leak takes over, the lines for both are given together.
        """
        made = list[ColumnChange]()
        for _ in range(MOST_LEAKS):
            enough, next_leak = list[ColumnChange](), None
            for change in sorted(self._changes(finding.columns, self._changed(made)), key=lambda each: each.loss):
                if enough and (made or len(enough) == MOST_OFFERED or change.loss == DROP_ALL):
                    break
                if any(change.columns == each.columns and change.work for each in enough):
                    continue
                if (left := self._leak_after([*made, change], limits)) is None:
                    enough.append(change)
                elif next_leak is None and not {*change.columns} & {*left.columns}:
                    next_leak = change, left
            if enough:
                options = (self._only_needed([*made, change], limits) for change in enough)
                return tuple(reduce(merged, (change.lines for change in each)) for each in options)
            if next_leak is None:
                break
            made, finding = [*made, next_leak[0]], next_leak[1]
        return ()

    def _changed(self, changes: list[ColumnChange]) -> pd.DataFrame:
        return reduce(lambda data, change: change.applied_to(data), changes, self.data)

    def _leak_after(self, changes: list[ColumnChange], limits: Limits) -> Finding | None:
        """Return the first finding that is still over its limit. A rerun's draws depend on its changes alone."""
        key = repr([change.lines for change in changes])
        if key not in self._reruns:
            self._reruns[key] = self.rerun(self._changed(changes), stream(self.seed, key))
        return next(filter(limits.are_broken_by, self._reruns[key]), None)

    def _only_needed(self, changes: list[ColumnChange], limits: Limits) -> list[ColumnChange]:
        """Take back each change that the leak stays closed without. Columns with many values tell analysts most."""
        kept = [part for each in changes for part in ([each] if each.work else map(_drop, each.columns))]
        doubted = sorted(kept, key=lambda each: (-each.loss, -self.data[each.columns[0]].astype(str).nunique()))
        return only_needed(kept, doubted, lambda rest: bool(rest) and self._leak_after(rest, limits) is None)

    def _changes(self, columns: tuple[str, ...], data: pd.DataFrame) -> Iterator[ColumnChange]:
        names = [name for name in columns if name != self.weight and name in data]
        if self.weight in columns:
            for loss, noise in ((BLUR, 0.1), (BLUR_MORE, 0.3)):
                factors = pd.Series(stream(self.seed, "blur").lognormal(0, noise, len(data)), index=data.index)
                yield ColumnChange(loss, (self.weight,), {"release": {"weight_noise": noise}}, factors.mul)
        for name in names[:MOST_OPTIONS]:
            if name not in self.renumbered and _is_id(data[name], self.psu):
                yield ColumnChange(RENUMBER, (name,), {"release": {"renumber": [name]}}, self._renumber)
            else:
                yield from _roundings(name, data[name])
            yield _drop(name)
        if len(names) > 1:
            yield ColumnChange(DROP_ALL, tuple(names), {"release": {"drop": names}})

    def _renumber(self, ids: pd.Series) -> Any:
        codes, values = pd.factorize(ids)
        return np.r_[stream(self.seed, f"renumber {ids.name}").permutation(len(values)), np.nan][codes]


def remedy_text(finding: Finding) -> str:
    """Say on one line what closes the leak."""
    options = [" ".join(lines.splitlines()) for lines in finding.remedy_lines]
    return f"A rerun stayed within the limit with these plan lines: {'; or with '.join(options)}" if options else ""


def _drop(name: str) -> ColumnChange:
    return ColumnChange(DROP, (name,), {"release": {"drop": [name]}})


def _is_id(column: pd.Series, psu: IntArray) -> bool:
    """An id is a whole number or a short text that never recurs in another PSU. Renumbering would ruin an amount."""
    if column.dtype.kind in "Mm" or (column.dtype.kind == "f" and (column.dropna() % 1 != 0).any()):
        return False
    if column.dtype.kind == "O":
        column = column.astype(str).where(column.notna())
        if column.str.count(" ").mean() > 2 or as_dates(column, share=MOSTLY) is not None:
            return False
    spread = pd.Series(psu).groupby(pd.factorize(column)[0]).nunique().drop(-1, errors="ignore")
    return len(spread) > 3 * (psu.max() + 1) and bool((spread == 1).all())


def _roundings(name: str, column: pd.Series) -> Iterator[ColumnChange]:
    """Yield two ways to coarsen a date, or an amount with many values."""
    if (dates := as_dates(column)) is not None:
        for loss, unit, months in ((ROUND, "month", 1), (ROUND_MORE, "year", 12)):
            periods = (12 * dates.dt.year + dates.dt.month - 1) // months
            yield ColumnChange(loss, (name,), {"protection": {"round": {name: unit}}}, lambda _, cut=periods: cut)  # type: ignore[misc]
    elif column.dtype.kind in "iuf" and column.nunique() > 100:
        low, high = column.quantile([0.25, 0.75])
        if 0 < high - low < np.inf:
            fine = 10.0 ** np.floor(np.log10((high - low) / 2))
            for loss, step in ((ROUND, fine), (ROUND_MORE, 5 * fine)):
                size = int(step) if step >= 1 else float(f"{step:.1g}")
                lines = {"protection": {"round": {name: size}}}
                yield ColumnChange(loss, (name,), lines, lambda values, by=size: (values / by).round() * by)  # type: ignore[misc]
