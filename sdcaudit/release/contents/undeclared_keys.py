"""Released columns that look like keys and are not declared, with the risk if they were."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from sdcaudit.arrays import IntArray, cross
from sdcaudit.errors import DataError
from sdcaudit.release.study import Study
from sdcaudit.risk.coding import code_column
from sdcaudit.risk.respondents import Respondents, find_respondents
from sdcaudit.risk.screening import screened_matches
from sdcaudit.risk.weights import read_weights

_MOST_ESTIMATED = 12
"""Each estimate fits a model, so only this many columns get one."""


@dataclass(frozen=True)
class UndeclaredKey:
    """A `column` on a `subject` that intruders often know, and the expected correct `matches` if it were a key."""

    column: str
    subject: str
    matches: float | None = None


@dataclass(frozen=True)
class UndeclaredKeys:
    """The `keys` that the plan leaves out. The expected matches are `without` any of them, and `with_all`.

    The figures come from the key counts alone and leave the areas aside, so they compare with each other only.
    """

    keys: tuple[UndeclaredKey, ...] = ()
    without: float | None = None
    with_all: float | None = None


def undeclared_keys(main: Study, joined: Study, declared: tuple[str, ...]) -> UndeclaredKeys:
    """List them for every table. Those of `joined`, the table in which the `declared` keys meet, get a figure."""
    data, risk = joined.published, joined.risk
    respondents = find_respondents(data, risk) if risk else Respondents(np.arange(len(data)))

    def coded(name: str) -> IntArray:
        return code_column(data, name, joined.missing_codes).codes[respondents.rows]

    known = [coded(name) for name in declared]
    cells: dict[str, IntArray] = defaultdict(lambda: cross(np.zeros_like(respondents.rows), *known))
    subjects, codes = {}, {}
    for name, name_in_plan, subject in _key_like(main, declared):
        if name in data:
            finer = cross(cells[subject], own := coded(name))
            if finer.max() == cells[subject].max():  # It follows from the keys, or from a finer column on its subject.
                continue
            cells[subject], codes[name_in_plan] = finer, own
        subjects[name_in_plan] = subject
    try:
        weight = read_weights(data, joined.weight, risk.population_size if risk else None, respondents).modelled
    except DataError:  # The weights are normalised, and the plan gives no population.
        return UndeclaredKeys(tuple(UndeclaredKey(*each) for each in subjects.items()))
    codes = dict(islice(codes.items(), _MOST_ESTIMATED))

    def matches(*more: IntArray) -> float | None:
        return screened_matches(np.array([*known, *more]), weight) if codes and (known or more) else None

    keys = [
        UndeclaredKey(name, each, matches(codes[name]) if name in codes else None) for name, each in subjects.items()
    ]
    return UndeclaredKeys(tuple(sorted(keys, key=lambda key: -(key.matches or 0))), matches(), matches(*codes.values()))


def _key_like(main: Study, declared: tuple[str, ...]) -> Iterator[tuple[str, str, str]]:
    """Yield each such column's name, its name in a plan and its subject. In each table the finest come first."""
    for table in main.tables:
        names = [name for name in table.key_subjects if name not in table.columns_among(declared)]
        for name in sorted(names, key=lambda name: -table.published_meanings[name].n_values):
            yield name, table.name_in_plan(name), table.key_subjects[name]
