"""The statistics on which a masking is judged, among them some that no masking can have steered."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from sdcaudit.columns import find_columns, label_text
from sdcaudit.estimation.statistics import Statistic, parse_statistics, usable_variables
from sdcaudit.precision.settings import PrecisionSettings

MOST_DEFAULT_VARIABLES = 200
N_PROBES = 30
_MOST_PROBE_VALUES = 30_000_000


@dataclass(frozen=True, eq=False)
class Yardstick:
    """The `statistics` to compare, their `domains`, and the `data` that they are computed from."""

    data: pd.DataFrame
    statistics: list[Statistic]
    domains: list[str]
    notes: tuple[str, ...]


def make_yardstick(
    data: pd.DataFrame,
    settings: PrecisionSettings,
    *,
    exclude: Collection[str],
    secret: Collection[str],
    with_probes: bool = False,
) -> Yardstick:
    """Take the statistics that the settings name, or else the means and proportions of every usable column.

    A swap holds the variables that it steers almost exactly, so these alone would flatter it. The probes stand for
    what analysts do next: each is one variable's mean in a subgroup formed from another.
    Names of statistics and domains reach the report, so the values of a `secret` column are replaced by their rank.
    """
    variables, domains = (find_columns(data.columns, names) for names in (settings.variables, settings.domains))
    aliases = {name: f"{name} (by size)" for name in (*variables, *domains) if name in secret}
    data = data.assign(**{alias: _ranked(data[name]) for name, alias in aliases.items()})
    variables, domains = ([aliases.get(name, name) for name in names] for names in (variables, domains))
    notes, exclude = [], [*exclude, *aliases.values()]
    usable = usable_variables(data, exclude) if with_probes or not (variables or settings.statistics) else []
    if not (variables or settings.statistics):
        variables = usable[:MOST_DEFAULT_VARIABLES]
        if len(usable) > len(variables):
            notes.append(
                f"Precision is measured on the first {len(variables)} of {len(usable):,} usable columns. "
                "Name the variables to choose others."
            )
    statistics = parse_statistics(data, variables=variables, statistics=settings.statistics)
    if with_probes:
        used = {name for statistic in statistics for name in statistic.columns} & set(usable)
        probes = _probes(data[[name for name in usable if name in used or len(used) < 2]])
        data = pd.concat([data, probes.drop(columns=data.columns, errors="ignore")], axis=1)
        statistics += parse_statistics(data, variables=list(probes.columns))
    return Yardstick(data, statistics, domains, tuple(notes))


def _ranked(column: pd.Series) -> pd.Series:
    sizes = column.value_counts()
    width = len(str(len(sizes)))
    return column.map({value: f"#{rank:0{width}}" for rank, value in enumerate(sizes.index, start=1)})


def _probes(data: pd.DataFrame) -> pd.DataFrame:
    """Return columns that hold one variable inside a subgroup and are missing outside it."""
    # The choice is fixed, so that every masking of a file is judged on the same probes.
    rng = np.random.default_rng(0)
    count = min(N_PROBES, _MOST_PROBE_VALUES // len(data))
    pairs = [rng.choice(data.columns, 2, replace=False) for _ in range(3 * count if data.shape[1] > 1 else 0)]
    probes: dict[str, pd.Series] = {}
    larger_part = cache(lambda name: _larger_part(data[name]))
    for outcome, other in dict.fromkeys(map(tuple, pairs)):
        condition, inside = larger_part(other)
        name, values = outcome, data[outcome]
        if not pd.api.types.is_numeric_dtype(values):
            name, is_commonest = larger_part(outcome)
            values = is_commonest.where(values.notna())
        probe = values.astype(float).where(inside)
        if probe.count() >= max(30, len(data) / 10) and probe.min() < probe.max():
            probes[f"{name} where {condition}"] = probe
        if len(probes) == count:
            break
    return pd.DataFrame(probes, index=data.index)


def _larger_part(column: pd.Series) -> tuple[str, pd.Series]:
    """Return a condition that a good part of the records meet, in words and as flags."""
    if pd.api.types.is_numeric_dtype(column) and column.nunique() > 10:
        return f"{column.name} is at most its median", column <= column.median()
    commonest = column.mode().iloc[0]
    return f"{column.name} is {label_text(commonest)}", column == commonest
