"""Probes: means of one variable in a subgroup of another. They stand for the analyses that nobody planned."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from sdcaudit.arrays import sample_rows
from sdcaudit.estimation.statistics import Statistic, mean_of
from sdcaudit.estimation.terms import Rows, Term, TermReader, is_categorical

N_PROBES = 30
LEAST_UNPLANNED = 5
"""So many probes lie in subgroups that no masking is steered for."""
NEARLY_ALL = 0.9
"""A subgroup with more than this share of a variable's records is the whole sample in all but name."""
_SAMPLE = 100_000
_DRAWN = "a random third"


def with_probes(
    reader: TermReader, names: list[str], *, planned: Collection[str] = (), codes: Collection[str] = ()
) -> tuple[TermReader, list[Statistic]]:
    """Return probes on the named columns, and a reader of the data with any column that they add.

    A masking may steer inside the `planned` domain columns. Where the columns give too few other subgroups, random
    ones make up the number, so that some probes are always unsteered. `codes` names numeric columns of categories.
    """
    # The choice is fixed, so that every masking of a file is judged on the same probes.
    rng, n = np.random.default_rng(0), len(reader.data)
    rows = sample_rows(n, _SAMPLE, rng) if n > _SAMPLE else slice(None)
    subgroup_of = cache(lambda name: _large_subgroup(reader, name, rows, is_coded=name in codes))

    def outcome_of(name: str) -> tuple[str, Term]:
        return subgroup_of(name) if name in codes or is_categorical(reader.column(name)) else (name, Term(name))

    probes: dict[str, Statistic] = {}
    for least in (max(30, min(n, _SAMPLE) / 10), 30):  # Smaller subgroups only if there are too few large ones.
        for outcome, other in _pairs(names, rng):
            if len(probes) == N_PROBES:
                break
            (name, term), (condition, where) = outcome_of(outcome), subgroup_of(other)
            known = reader.source(term)(rows)
            values = known.compress((reader.source(where)(rows) == 1) & (known == known))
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
        drawn[column] = pd.Series(rng.integers(3, size=n, dtype=np.int8), reader.data.index)
        label = f"mean({name} in {column})"
        probes[label] = mean_of(term, label, Term(column, at_most=0))
    return reader.with_columns(drawn), list(probes.values())


def _pairs(names: list[str], rng: np.random.Generator) -> Iterator[tuple[str, str]]:
    for _ in range(3 * N_PROBES if len(names) > 1 else 0):
        first, second = rng.choice(len(names), 2, replace=False)
        yield names[first], names[second]


def _large_subgroup(reader: TermReader, name: str, rows: Rows, *, is_coded: bool) -> tuple[str, Term]:
    """Return a subgroup in words and as a term: an amount's lower half, or else the commonest category."""
    if not (is_coded or is_categorical(reader.column(name))):
        known = np.sort(reader.source(Term(name))(rows))
        known = known[: np.searchsorted(known, np.nan)]
        if np.count_nonzero(np.diff(known)) >= 10 or not len(known):
            median = (known[len(known) // 2] + known[(len(known) - 1) // 2]) / 2 if len(known) else np.nan
            return f"{name} is at most its median", Term(name, at_most=float(median))
    commonest = reader.commonest(name, rows)
    return f"{name} is {commonest}", Term(name, commonest)
