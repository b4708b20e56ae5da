"""Combining strata from a table of their variance contributions, with the df reached beside its bounds."""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns import Names, cell_codes, describe_rows, find_columns
from sdcaudit.errors import DataError, counted, listing
from sdcaudit.masking.combining.group_df import VarianceStrata, lpt_lower_bound
from sdcaudit.masking.combining.grouping import Goal, Groups, allot_groups, largest_first, polish, semi_ascending
from sdcaudit.masking.combining.settings import Algorithm, CombineSettings, Objective
from sdcaudit.masking.step import MaskingStep
from sdcaudit.results import NOT_IN_JSON
from sdcaudit.settings import SettingError

MOST_DEFAULT_GROUPS = 79  # They fit in 80 half-samples.
UNEVEN = 2.0  # The imbalance above which a note warns. Theorem 3.1 asks only that it stay bounded.


@dataclass(frozen=True, eq=False)
class Grouping:
    """A grouping of strata. `group` gives each stratum's group, from 1, and `domains` has a row per domain:

    - `df`: the effective degrees of freedom; `uncombined_df`: the same before combining.
    - `upper_bound`: what no grouping can exceed; `simple_bound`: the looser bound of Lu's Lemma 3.1.
    - `lower_bound`: what Lemma 3.2 guarantees, where it applies (Algorithm 1 with no further constraint).
    - `imbalance`: the largest group's variance over the mean group's. The variance estimator is consistent if
      this stays bounded (Theorem 3.1).
    """

    n_groups: int
    domains: pd.DataFrame = field(repr=False)
    group: pd.Series = field(repr=False, metadata=NOT_IN_JSON)
    notes: tuple[str, ...] = ()

    @property
    def summary(self) -> str:
        worst = self.domains.loc[self.domains["df"].idxmin()]
        reached = f"{counted(len(self.group), 'variance stratum', 'variance strata')} in "
        reached += (
            f"{counted(self.n_groups, 'group')} keep {self.domains['df'].mean():.1f} effective degrees of freedom"
        )
        bound = f"no grouping can keep more than {self.domains['upper_bound'].mean():.1f}"
        if len(self.domains) == 1:
            return f"{reached}; {bound}."
        return f"{reached} in the average domain; {bound}. The least is {worst['df']:.1f}, in {worst['domain']}."

    def to_frame(self) -> pd.DataFrame:
        """Return a row per domain, with its df beside the bounds."""
        return self.domains.copy()

    def __str__(self) -> str:
        table = self.domains.dropna(axis=1, how="all").to_string(index=False, float_format="{:.1f}".format)
        return "\n".join([self.summary, table, *self.notes])


def combine_strata(
    table: pd.DataFrame,
    *,
    groups: int | None = None,
    min_df: float | None = None,
    min_strata: int | None = None,
    within: Names = None,
    algorithm: Algorithm | None = None,
    polish: bool | None = None,
    objective: Objective | None = None,
    domain_weights: Mapping[str, float] | None = None,
    kurtosis: float | None = None,
) -> Grouping:
    """Group two-PSU strata so that every domain keeps as many effective degrees of freedom as it can.

    `table` has a row per stratum, named by its index, and a column per domain holding a_hk = W_hk² σ_hk² / n_h on
    any scale. Columns named in `within` are no domains: strata combine only with others of equal values there.
    The options are those of `MaskingStep`. See Lu (2004), chapters 3 and 4.

    >>> table = pd.DataFrame({"all": [4, 3, 2, 1]}, index=["a", "b", "c", "d"])
    >>> combine_strata(table, groups=2).group.to_dict()
    {'a': 1, 'b': 2, 'c': 2, 'd': 1}
    """
    step = MaskingStep(
        method="combine",
        groups=groups,
        min_df=min_df,
        min_strata=min_strata,
        within=within,
        algorithm=algorithm,
        polish=polish,
        objective=objective,
        domain_weights=domain_weights,
        kurtosis=kurtosis,
    )
    table = table.rename(columns=str)
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()]
        raise DataError(f"The table repeats the column {listing(repeated)}.", "Give each domain its own name.")
    contributions = table.drop(columns=find_columns(table.columns, step.within))
    a = contributions.apply(pd.to_numeric, errors="coerce").astype(np.float64)
    for name, column in a.items():
        bad = ~(np.isfinite(column) & (column >= 0)).to_numpy()
        if bad.any():
            raise DataError(
                f"Column {name} has {counted(int(bad.sum()), 'value')} missing, text or negative "
                f"({describe_rows(bad)}).",
                "Give a variance contribution of 0 or more in each domain, and the strata's names in the index.",
            )
    return group_strata(a, cell_codes(table, step.within), np.full(len(a), 2), step)


def group_strata(a: pd.DataFrame, cell: IntArray, sides: IntArray, step: CombineSettings) -> Grouping:
    """Group the rows of a checked table of contributions. `VarianceStrata` explains `cell` and `sides`."""
    shares = a.to_numpy()
    is_empty = shares.sum(axis=0) == 0
    shares, names = shares[:, ~is_empty], a.columns[~is_empty]
    if not shares.size:
        raise DataError("No stratum contributes any variance.", "Give a row per stratum and a column per domain.")
    strata = VarianceStrata(shares / shares.sum(axis=0), cell, sides, step.kurtosis or 3.0)
    goal = _goal(list(names), step)
    n_groups = _checked_groups(strata, step) if step.min_df is None else _fewest_groups(strata, goal, step, step.min_df)
    group, allotment = _search(strata, goal, step, n_groups)

    plain_lpt = step.algorithm in (None, "lpt") and _min_strata(strata, step, n_groups) == 1
    has_lower_bound = plain_lpt and len(names) == 1 and strata.kurtosis == 3 and len(allotment) == 1 and sides[0] == 2
    domains = pd.DataFrame(
        {
            "domain": names,
            "df": strata.df(group),
            "upper_bound": strata.upper_bound(allotment),
            "simple_bound": _simple_bound(strata, allotment),
            "lower_bound": lpt_lower_bound(strata.a[:, 0], n_groups) if has_lower_bound else np.nan,
            "uncombined_df": strata.uncombined_df(),
            "imbalance": strata.group_totals(group).max(axis=0) * n_groups,
        }
    )
    notes = _notes(domains, group, list(a.columns[is_empty]))
    return Grouping(n_groups, domains, pd.Series(group + 1, index=a.index, name="group"), notes)


def _simple_bound(strata: VarianceStrata, allotment: IntArray) -> FloatArray | float:
    """Lemma 3.1, which holds for a kurtosis of 3 or more."""
    return np.minimum(allotment @ strata.cell_df, strata.uncombined_df()) if strata.kurtosis >= 3 else np.nan


def _goal(domains: Sequence[str], step: CombineSettings) -> Goal:
    """Read the objective and the domains' weights. A weight may name a domain, or a column for all its levels."""
    weights = np.ones(len(domains))
    for name, weight in (step.domain_weights or {}).items():
        named = [f"{domain}=".replace(" ", "").startswith(f"{name}=".replace(" ", "")) for domain in domains]
        if not any(named):
            raise SettingError(
                "domain_weights", f"names no domain {name}.", f"Choose from {listing(domains, most=20)}."
            )
        weights[named] = weight
    if not weights.any():
        raise SettingError("domain_weights", "gives every domain 0.", "Give some domain a weight above 0.")
    by_default = step.objective is None and step.min_df is not None and not step.domain_weights
    return Goal(weights / weights.sum(), minimum=step.objective == "minimum" or by_default)


def _most_groups(strata: VarianceStrata, min_strata: int) -> int:
    return int(np.maximum(1, strata.cell_sizes // min_strata).sum())


def _min_strata(strata: VarianceStrata, step: CombineSettings, n_groups: int) -> int:
    return step.min_strata or (2 if n_groups <= _most_groups(strata, 2) else 1)


def _checked_groups(strata: VarianceStrata, step: CombineSettings) -> int:
    """Return the number of groups that the step asks for, if that is possible, or else the default."""
    fewest, most = len(strata.cell_sizes), _most_groups(strata, step.min_strata or 1)
    if step.groups is None:
        return max(fewest, min(MOST_DEFAULT_GROUPS, _most_groups(strata, step.min_strata or 2)))
    if step.groups > most:
        cause = f"the {counted(len(strata.a), 'variance stratum', 'variance strata')} fill at most {most}"
        raise SettingError("groups", f"cannot be {step.groups}: {cause}.", f"The nearest possible is groups {most}.")
    if step.groups < fewest:
        apart = ["each cell of within"] * bool(step.within) + ["pairs and triples of PSUs"] * bool(np.ptp(strata.sides))
        cause = f"it takes {fewest} to keep {' and '.join(apart)} apart"
        raise SettingError("groups", f"cannot be {step.groups}: {cause}.", f"The nearest possible is groups {fewest}.")
    return step.groups


def _fewest_groups(strata: VarianceStrata, goal: Goal, step: CombineSettings, wanted: float) -> int:
    """Return a number of groups that gives every domain the wanted df, where one group fewer does not."""

    @cache
    def least_df(n_groups: int) -> float:
        return float(strata.df(_search(strata, goal, step, n_groups)[0]).min()) + 1e-9

    most = _most_groups(strata, step.min_strata or 1)
    low = high = min(
        most, max(len(strata.cell_sizes), int(wanted / strata.cell_df.max()) if strata.kurtosis >= 3 else 1)
    )
    if wanted > strata.uncombined_df().min() + 1e-9:
        high = most
    while high < most and least_df(high) < wanted:
        low, high = high + 1, min(most, math.ceil(1.25 * high))
    if least_df(high) < wanted:
        possible = math.floor(10 * least_df(most)) / 10
        cause = f"cannot be {wanted:g}: even in {counted(most, 'group')}, the worst domain has only {possible:g}."
        raise SettingError("min_df", cause, f"The nearest possible is min_df {possible:g}. Or name fewer domains.")
    return low + bisect_left(range(low, high), True, key=lambda n_groups: least_df(n_groups) >= wanted)


def _search(strata: VarianceStrata, goal: Goal, step: CombineSettings, n_groups: int) -> tuple[IntArray, IntArray]:
    """Return each stratum's group, and each cell's number of groups."""
    min_strata = _min_strata(strata, step, n_groups)
    allotment = allot_groups(strata, n_groups, min_strata)
    if n_groups == len(strata.a):
        return np.arange(n_groups), allotment
    groups = Groups.of(strata, allotment, min_strata=min_strata, equal_sizes=step.algorithm in ("lpt-equal", "saoa"))
    group = (semi_ascending if step.algorithm == "saoa" else largest_first)(strata, groups, goal)
    polished = step.algorithm != "saoa" if step.polish is None else step.polish
    return polish(strata, groups, goal, group) if polished else group, allotment


def _notes(domains: pd.DataFrame, group: IntArray, empty: list[str]) -> tuple[str, ...]:
    notes = []
    if alone := int(np.sum(np.bincount(group) == 1)):
        notes.append(
            f"The PSUs of {counted(alone, 'group')} stay unmasked, since such a group holds a single variance "
            "stratum. Use fewer groups, or swap before combining."
        )
    rows = zip(domains["domain"], domains["imbalance"], domains["df"], strict=True)
    if uneven := [name for name, imbalance, df in rows if imbalance > UNEVEN and df < 0.5 * (group.max() + 1)]:
        notes.append(
            f"A few groups carry most of the variance in {listing(uneven)}, so standard errors there are "
            "less stable than the number of groups suggests."
        )
    if empty:
        notes.append(f"No stratum contributes variance to {listing(empty)}, so the grouping leaves that aside.")
    return tuple(notes)
