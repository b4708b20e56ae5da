"""How many people live in the smallest area that a release names."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross, nests
from sdcaudit.columns import as_numbers, find_column, full_weight
from sdcaudit.columns.keys import PLACES
from sdcaudit.columns.meaning import Meaning
from sdcaudit.errors import DataError
from sdcaudit.release.study import Study
from sdcaudit.risk.respondents import find_respondents
from sdcaudit.risk.weights import read_weights


@dataclass(frozen=True)
class Areas:
    """The `n_areas` that some `columns` name together, with the population and the records of the `smallest`.

    The population is the sum of the weights, in the survey's own units. It is None where the weights cannot tell it.
    """

    columns: tuple[str, ...]
    n_areas: int
    smallest: float | None
    n_records: int


def named_areas(main: Study) -> tuple[Areas, ...]:
    """Return the areas of each geographic column, and of all of a table's together if those are finer still."""
    found, risk = [], main.plan.risk
    for table in main.tables:
        places = {name for name, subject in table.key_subjects.items() if subject in PLACES}
        places.update(table.columns_among([risk and risk.region]))
        codes = {
            table.name_in_plan(each.name): _codes(each) for each in table.released_variables if each.name in places
        }
        found += [_areas(table, (name,), each) for name, each in codes.items() if each.max() >= 0]
        found += _together(table, codes)
    return tuple(found)


def smallest_of(areas: Sequence[Areas]) -> Areas | None:
    """Return the entry with the least population, of those whose population is known."""
    return min((each for each in areas if each.smallest), key=lambda each: each.smallest or 0, default=None)


def of_unknown_size(areas: Sequence[Areas]) -> list[str]:
    """Return the columns whose areas have a population that the weights cannot tell."""
    return list(dict.fromkeys(name for each in areas if each.smallest is None for name in each.columns))


def _together(table: Study, codes: dict[str, IntArray]) -> list[Areas]:
    """Cross the columns, finest first, leaving out each that splits no area further."""
    names: list[str] = []
    crossed = np.zeros(len(table.data), dtype=np.int64)
    for name in sorted(codes, key=lambda name: -codes[name].max()):
        known = (crossed >= 0) & (codes[name] >= 0)
        if known.any() and not nests(crossed[known], codes[name][known]):
            names.append(name)
            crossed = np.where(known, cross(crossed, codes[name]), -1)
    return [_areas(table, tuple(names), crossed)] if len(names) > 1 else []


def _codes(column: Meaning) -> IntArray:
    return np.where(column.holding(column.missing_codes), -1, column.levels[0])


def _areas(table: Study, columns: tuple[str, ...], codes: IntArray) -> Areas:
    known = codes >= 0
    area, people = pd.factorize(codes[known])[0], _people(table, codes)
    sizes = np.bincount(area)
    totals = np.bincount(area, people[known]) if people is not None else np.zeros(0)
    if not (totals > 0).any():
        return Areas(columns, len(sizes), None, int(sizes.min()))
    smallest = int(np.argmin(np.where(totals > 0, totals, np.inf)))
    return Areas(columns, len(sizes), float(totals[smallest]), int(sizes[smallest]))


def _people(table: Study, codes: IntArray) -> FloatArray | None:
    """Return how many people of its own area each record stands for."""
    main, row, risk = table.main, table.main_row, table.main.plan.risk
    try:
        weight = read_weights(main.published, main.weight, risk.population_size if risk else None).given
    except DataError:  # The weights are normalised, and the plan gives no population.
        return None
    weight = full_weight(table.published, table.weight) * weight.sum() / full_weight(main.published, main.weight).sum()
    if risk and not main.linked and (respondents := find_respondents(main.data, risk)).are_copies:
        weight = weight if risk.population_size else weight / np.bincount(respondents.number)[respondents.number]
    truth = main.truth if main.plan.attack.clusters == "areas" and main.plan.design.psu else None
    if not (truth and nests(codes[codes >= 0], truth.psu[row][codes >= 0], share=0.9)):
        return weight
    # A record of a sampled area also stands for the people of areas that were not drawn.
    psu = truth.psu[row]
    if risk and risk.psu_probability:
        return weight * _numbers(main, risk.psu_probability)[row]
    if risk and risk.psu_population:
        size = _numbers(main, risk.psu_population)[row] if isinstance(risk.psu_population, str) else risk.psu_population
        # A PSU has no more people than its weights add up to.
        return weight * np.minimum(size / np.maximum(np.bincount(psu, weight)[psu], 1e-300), 1)
    return None


def _numbers(main: Study, name: str) -> FloatArray:
    return as_numbers(main.data[find_column(main.data.columns, name)])
