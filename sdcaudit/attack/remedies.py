"""Plan lines that close a leak through the released columns or the weight.

Each remedy is applied to a copy of the columns, and the intruder that found the leak is run again. Limits only decide
which remedies are tried, so every rerun is remembered and serves all limits.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.attack.findings import Finding
from sdcaudit.columns import with_columns
from sdcaudit.columns.dates import as_dates
from sdcaudit.columns.meaning import Meaning
from sdcaudit.columns.names import ROWS
from sdcaudit.remedies import Fault, PlanLines, RemedySearch, dropped_by, dropping, merged, only_needed, single_drops
from sdcaudit.seeds import stream

# Each costs a rerun for every remedy that it has.
_MOST_LEAKS = _MOST_COLUMNS = 4
_MONTHS_IN = {"month": 1, "year": 12}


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


@dataclass(frozen=True, eq=False)
class Rerun:
    """The `remedies` that were applied, and the leak that is still over the `limits`, named by its columns."""

    limits: Limits
    remedies: tuple[PlanLines, ...]
    faults: tuple[Fault, ...]
    miss = 0.0  # No leak counts as milder than another, so the remedy that loses least wins.

    @property
    def unmet(self) -> set[tuple[str, ...]]:
        return {fault.name for fault in self.faults}


@dataclass(eq=False)
class ColumnRemedies(RemedySearch[Rerun]):
    """The search for one intruder. `data` holds the released columns and the `weight`, and `psu` the truth.

    `rerun` attacks a changed copy of `data`, and returns the findings that must all stay within their limits.
    """

    data: pd.DataFrame
    psu: IntArray
    weight: str
    renumbered: Sequence[str]
    seed: int
    rerun: Callable[[pd.DataFrame, np.random.Generator], Sequence[Finding]]
    _findings: dict[str, Sequence[Finding]] = field(default_factory=dict, init=False)

    def remedies(self, finding: Finding, limits: Limits) -> tuple[PlanLines, ...]:
        """Return the remedy that loses least, and another if one change is enough for each.

        Where another leak takes over, the lines for both are given together.
        """
        start = Rerun(limits, (), (leak := self._fault(finding, ()),))
        *_, end = start, *self.steps(start, _MOST_LEAKS)
        if end.faults:
            return ()
        ends = [end]
        if len(end.remedies) == 1:
            (first,) = end.remedies
            later = leak.remedies[leak.remedies.index(first) + 1 :]
            others = (each for each in later if len(dropped_by(each)) < 2 and not _is_stronger_form(each, first))
            ends += filter(None, [self.close(replace(leak, remedies=tuple(others)), start)])
        return tuple(self._only_needed(each) for each in ends if not each.faults)

    def attempts(self, fault: Fault, start: Rerun) -> Iterator[tuple[Rerun, float | None]]:
        for lines in fault.remedies:
            remedies = (*start.remedies, lines)
            if (leak := self._leak_after(remedies, start.limits)) is None:
                yield Rerun(start.limits, remedies, ()), None
            elif not {*leak.columns} & {*self._changed_by(lines)}:  # Or else the remedy is too weak.
                yield Rerun(start.limits, remedies, (self._fault(leak, remedies),)), None

    def _only_needed(self, end: Rerun) -> PlanLines:
        doubted = [*single_drops(end.remedies, self.data), *(each for each in end.remedies if not dropped_by(each))]
        return reduce(merged, only_needed(end.remedies, doubted, lambda rest: not self._leak_after(rest, end.limits)))

    def _leak_after(self, remedies: Sequence[PlanLines], limits: Limits) -> Finding | None:
        """Return the first finding that is still over its limit. A rerun's draws depend on its lines alone."""
        lines = reduce(merged, remedies)
        if (key := json.dumps(lines, sort_keys=True)) not in self._findings:
            data = with_columns(self.data, self._changed_by(lines)).drop(columns=dropped_by(lines))
            self._findings[key] = self.rerun(data, stream(self.seed, key))
        return next(filter(limits.are_broken_by, self._findings[key]), None)

    def _changed_by(self, lines: PlanLines) -> dict[str, Any]:
        """Return the new values of the columns that these lines blur, renumber or round."""
        release, data = lines.get("release", {}), self.data
        steps = lines.get("protection", {}).get("round", {})
        changed = {name: _rounded(data[name], step) for name, step in steps.items()}
        changed |= {name: renumbered(data[name], self.seed) for name in release.get("renumber", ())}
        if noise := release.get("weight_noise"):
            changed[self.weight] = data[self.weight] * stream(self.seed, "blur").lognormal(0, noise, len(data))
        return changed

    def _fault(self, leak: Finding, applied: Sequence[PlanLines]) -> Fault:
        """Return a leak with the remedies that have not been applied yet, from the least loss to the greatest."""
        gone = {self.weight, *(name for lines in applied for name in dropped_by(lines))}
        # No line of a plan changes how many rows a linked table has.
        names = [name for name in leak.columns if name in self.data and name not in gone and not name.endswith(ROWS)]
        few = names[:_MOST_COLUMNS]
        ids = [name for name in few if name not in self.renumbered and _is_id(self.data[name], self.psu)]
        steps = {name: found for name in few if name not in ids and (found := _rounding_steps(self.data[name]))}
        has_weight = self.weight in leak.columns
        remedies: list[PlanLines] = [
            *({"release": {"renumber": [name]}} for name in ids),
            *[{"release": {"weight_noise": 0.1}}] * has_weight,
            *({"protection": {"round": {name: fine}}} for name, (fine, _) in steps.items()),
            *({"protection": {"round": {name: coarse}}} for name, (_, coarse) in steps.items()),
            *[{"release": {"weight_noise": 0.3}}] * has_weight,
            *map(dropping, few),
            *[dropping(*names)] * (len(names) > 1),
        ]
        return Fault(leak.columns, leak.exposure or 0.0, tuple(each for each in remedies if each not in applied))


def remedy_text(finding: Finding) -> str:
    """Say on one line what closes the leak."""
    options = [" ".join(lines.splitlines()) for lines in finding.remedy_lines]
    return f"A rerun stayed within the limit with these plan lines: {'; or with '.join(options)}" if options else ""


def renumbered(ids: pd.Series, seed: int) -> FloatArray:
    """Return random numbers for the ids. They depend on which records share an id, and not on its value."""
    codes, values = pd.factorize(ids)
    return np.r_[stream(seed, f"renumber {ids.name}").permutation(len(values)), np.nan][codes]


def _is_stronger_form(later: PlanLines, first: PlanLines) -> bool:
    """Say whether the later remedy only sets the first one's keys to other values."""
    return merged(first, later) == later


def _is_id(column: pd.Series, psu: IntArray) -> bool:
    """An id is a whole number or a short text that never recurs in another PSU. Renumbering would ruin an amount."""
    is_prose = column.dtype.kind == "O" and column.dropna().astype(str).str.count(" ").mean() > 2
    if is_prose or not Meaning(str(column.name), column).could_be_id:
        return False
    spread = pd.Series(psu).groupby(pd.factorize(column)[0]).nunique().drop(-1, errors="ignore")
    return len(spread) > 3 * (psu.max() + 1) and bool((spread == 1).all())


def _rounding_steps(column: pd.Series) -> tuple[float | str, ...]:
    """Return a fine and a coarse step for a date, or for an amount with many values."""
    if as_dates(column) is not None:
        return tuple(_MONTHS_IN)
    if column.dtype.kind not in "iuf" or column.nunique() <= 100:
        return ()
    low, high = column.quantile([0.25, 0.75])
    if not 0 < high - low < np.inf:
        return ()
    fine = 10.0 ** np.floor(np.log10((high - low) / 2))
    return tuple(int(step) if step >= 1 else float(f"{step:.1g}") for step in (fine, 5 * fine))


def _rounded(column: pd.Series, step: float | str) -> pd.Series:
    if not isinstance(step, str):
        return (column / step).round() * step
    dates = as_dates(column)
    assert dates is not None
    return (12 * dates.dt.year + dates.dt.month - 1) // _MONTHS_IN[step]
