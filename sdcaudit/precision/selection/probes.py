"""Probes: statistics that stand for what analysts do next. Each is one variable's mean in a subgroup of another."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from sdcaudit.columns import label_text
from sdcaudit.estimation.statistics import Statistic, mean_of
from sdcaudit.estimation.terms import Term, TermReader, is_categorical

N_PROBES = 30
LEAST_UNPLANNED = 5
NEARLY_ALL = 0.9
"""A subgroup with more than this share of a variable's records is the whole sample in all but name."""
_SAMPLE = 100_000
_DRAWN = "a random third"


def with_probes(
    data: pd.DataFrame, names: list[str], *, planned: Collection[str] = (), codes: Collection[str] = ()
) -> tuple[pd.DataFrame, list[Statistic]]:
    """Return probes on the named columns, and the data with any column that they add.

    A masking may steer inside the `planned` domain columns. Where the columns give too few other subgroups, random
    ones make up the number, so that some probes are always unsteered. `codes` names numeric columns of categories.
    """
    # The choice is fixed, so that every masking of a file is judged on the same probes.
    rng = np.random.default_rng(0)
    rows = np.sort(rng.choice(len(data), _SAMPLE, replace=False)) if len(data) > _SAMPLE else slice(None)
    sample = data.iloc[rows]
    reader = TermReader(sample)
    larger_part = cache(lambda name: _larger_part(sample[name], is_coded=name in codes))

    def outcome_of(name: str) -> tuple[str, Term]:
        return larger_part(name) if name in codes or is_categorical(sample[name]) else (name, Term(name))

    probes: dict[str, Statistic] = {}
    for least in (max(30, len(sample) / 10), 30):
        for outcome, other in _pairs(names, rng):
            if len(probes) == N_PROBES:
                break
            (name, term), (condition, where) = outcome_of(outcome), larger_part(other)
            known = reader.values(term)
            values = known[(reader.values(where) == 1) & ~np.isnan(known)]
            if len(values) >= least and values.min() < values.max():
                label = f"mean({name} where {condition})"
                probes[label] = replace(mean_of(term, label, where), share=len(values) / (known == known).sum())
        if len(probes) >= LEAST_UNPLANNED:
            break
    unplanned = sum(
        each.where is not None and each.where.column not in planned and each.share <= NEARLY_ALL
        for each in probes.values()
    )
    drawn = {}
    for number in range(LEAST_UNPLANNED - unplanned if names else 0):
        (name, term), column = outcome_of(names[number % len(names)]), f"{_DRAWN} ({number + 1})"
        drawn[column] = rng.integers(3, size=len(data), dtype=np.int8)
        label = f"mean({name} in {column})"
        probes[label] = mean_of(term, label, Term(column, at_most=0))
    return pd.concat([data, pd.DataFrame(drawn, index=data.index)], axis=1), list(probes.values())


def _pairs(names: list[str], rng: np.random.Generator) -> Iterator[tuple[str, str]]:
    for _ in range(3 * N_PROBES if len(names) > 1 else 0):
        first, second = rng.choice(len(names), 2, replace=False)
        yield names[first], names[second]


def _larger_part(column: pd.Series, *, is_coded: bool) -> tuple[str, Term]:
    """Return a condition that a good part of the records meet, in words and as a term."""
    name = str(column.name)
    if not (is_coded or is_categorical(column)) and (column.nunique() > 10 or not column.count()):
        return f"{name} is at most its median", Term(name, at_most=float(column.astype(float).median()))
    commonest = "".join(map(label_text, column.mode().iloc[:1]))
    return f"{name} is {commonest}", Term(name, commonest)
