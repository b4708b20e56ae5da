"""The steps of protection, each from one state of the data to the next. A column takes its other forms along."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.columns import find_column
from sdcaudit.errors import DataError, UsageError, listing
from sdcaudit.protection.perturbing.applying import AT_RANDOM, perturb
from sdcaudit.protection.perturbing.microaggregation import MICROAGGREGATION
from sdcaudit.protection.recoding import blank, coarsen
from sdcaudit.protection.suppression.search import suppress
from sdcaudit.protection.suppression.targets import Target
from sdcaudit.protection.table import TableToProtect
from sdcaudit.results import Progress
from sdcaudit.risk.cells import varies
from sdcaudit.risk.keys import Keys
from sdcaudit.risk.respondents import shared_within


def coarsened(table: TableToProtect, rng: np.random.Generator, progress: Progress) -> tuple[pd.DataFrame, list[str]]:
    """Recode, round and microaggregate. Return the data and notes.

    Each copy and finer form of such a column is blanked wherever it would part values that have been joined.
    """
    recoded = coarsen(table.data, table.rules, table.missing_codes, table.context.labels)
    result, notes = perturb(table, recoded, [MICROAGGREGATION], rng, progress)
    changed = table.named([*table.rules.coarsened, *table.rules.microaggregate])
    for form in table.followers(changed, but=table.protected_columns):
        if form.kind != "coarser":
            old, new = (table.coded(state, form.key).codes for state in (table.data, result))
            parts_them = varies(old, new) & varies(table.coded(table.data, form.column).codes, new)
            result[form.column] = blank(result[form.column], np.where(new > 0, parts_them, old > 0))
    return result, notes


def randomised(
    table: TableToProtect, coarse: pd.DataFrame, rng: np.random.Generator, progress: Progress
) -> tuple[pd.DataFrame, list[str]]:
    """Swap, apply PRAM and add noise. Return the data and notes."""
    result, notes = perturb(table, coarse, AT_RANDOM, rng, progress)
    # Noise must not undo a rule's rounding or limits, nor leave the true amount in another column.
    noisy = table.named(table.rules.add_noise)
    result = coarsen(result, table.rules.only(noisy), table.missing_codes, table.context.labels)
    for form in table.followers(noisy, but=table.protected_columns):
        if form.kind != "coarser":
            result[form.column] = blank(result[form.column], result[form.column].notna().to_numpy())
    return result, notes


def choose_blanks(
    table: TableToProtect, keys: Keys, true: IntArray, weight: FloatArray, progress: Progress
) -> dict[str, BoolArray]:
    """Mark the key values to suppress, given the `true` codes behind the `keys`, and a `weight` for each respondent.

    What a household shares is blanked for all its members, and a key's other forms among the keys are blanked with it.
    """
    rows, target, cost = table.respondents.rows, table.target, blank_costs(table, keys)
    search = partial(suppress, cost=cost, wildcard=keys.wildcard, strict=table.rules.strict, progress=progress)
    start = codes = keys.codes.take(rows, axis=1)
    is_shown = table.household_name and table.household_name not in table.context.withheld
    household = table.owner[rows] if is_shown else np.arange(len(rows))
    shared = [key for key, row in enumerate(codes) if shared_within(row, household)]
    forms = [
        (keys.names.index(form.key), keys.names.index(form.column))
        for form in table.followers(keys.names, but=table.keys)
        if form.column in keys.names
    ]
    while True:
        found = search(codes, weight, target, true=true.take(rows, axis=1))
        codes, target = found.copy(), Target(target.k)
        for key in shared:
            codes[key, np.bincount(household, codes[key] != start[key])[household] > 0] = 0
        for key, other in forms:
            codes[other, codes[key] != start[key]] = 0
        # More blanks cost no record a match, unless they are a category.
        if keys.wildcard or (codes == found).all():
            blanks = (codes != start).take(table.respondents.number, axis=1) & (keys.codes > 0)
            return dict(zip(keys.names, blanks, strict=True))


def blank_costs(table: TableToProtect, keys: Keys) -> FloatArray:
    """Return the cost of blanking one value of each key. It doubles with each step up the order of importance."""

    def position(name: str) -> int:
        try:
            return keys.names.index(find_column(keys.names, name))
        except DataError:
            remedy = f"Only keys are suppressed; choose from {listing(keys.names, most=12)}."
            raise UsageError(f"{name} is named under importance or keep, but is not a key.", remedy) from None

    cost = np.ones(len(keys.names))
    for step, name in enumerate(reversed(table.rules.importance), start=1):
        cost[position(name)] = 2.0**step
    fixed = [name for name in keys.names if name in table.context.as_they_are and name not in table.keys]
    cost[[position(name) for name in (*table.rules.keep, *fixed)]] = np.inf
    return cost


def suppressed(table: TableToProtect, data: pd.DataFrame, blanks: Mapping[str, BoolArray]) -> pd.DataFrame:
    """Blank the marked values of some keys, and in the same records their other forms that are no keys."""
    result = data.copy(deep=False)
    for key, where in blanks.items():
        for name in (key, *(form.column for form in table.followers([key], but=blanks))):
            result[name] = blank(result[name], where)
    return result
