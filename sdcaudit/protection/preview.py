"""What a recoding does to the keys, by counting alone. It fits no model, so it can follow every change at once."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, cross, first_rows
from sdcaudit.columns import label_text
from sdcaudit.files.labels import Labels
from sdcaudit.protection.recoding import coarsen
from sdcaudit.protection.settings import Protection
from sdcaudit.protection.table import ProtectionContext, TableToProtect
from sdcaudit.risk.cells import distinct_cells
from sdcaudit.risk.keys import Keys, read_keys
from sdcaudit.risk.measures.counts import key_counts
from sdcaudit.risk.settings import RiskSettings


@dataclass(frozen=True)
class Rarity:
    """The numbers of records that are unique on the keys, and that fewer than k records match."""

    unique: int
    below_k: int


@dataclass(frozen=True)
class KeyEffect:
    """A key's number of values, and how many records would still be unique if an intruder did not know it."""

    name: str
    n_levels: int
    unique_without: int


@dataclass(frozen=True)
class Combination:
    """Key values, with None for missing, the number of `records` that match them, and those records' total weight."""

    values: tuple[str | None, ...]
    records: int
    population: float


def recoded(data: pd.DataFrame, weight: str, risk: RiskSettings, rules: Protection, labels: Labels) -> pd.DataFrame:
    """Apply the rules that draw nothing at random, leaving alone the same missing codes as protection does."""
    table = TableToProtect(data, weight, risk, rules, ProtectionContext(labels))
    return coarsen(data, rules, table.missing_codes, labels)


def count_rarity(data: pd.DataFrame, settings: RiskSettings, k: int) -> Rarity:
    keys = read_keys(data, settings)
    fk = key_counts(keys.codes, np.ones(len(data)), wildcard=keys.wildcard)[0]
    return Rarity(int((fk == 1).sum()), int((fk < k).sum()))


def key_effects(data: pd.DataFrame, settings: RiskSettings) -> list[KeyEffect]:
    """Leave out each key in turn. The one that leaves the fewest unique records is the one to recode first."""
    keys = read_keys(data, settings)
    cell, cells = distinct_cells(keys.codes)
    sizes = np.bincount(cell).astype(np.float64)
    effects = []
    for position, (name, values) in enumerate(zip(keys.names, keys.values, strict=True)):
        others = cells.copy()
        others[position] = 1
        matches = key_counts(others, sizes, wildcard=keys.wildcard)[1]
        effects.append(KeyEffect(name, len(values), int((matches == 1).sum())))
    return effects


def rarest_combinations(
    data: pd.DataFrame, weight: FloatArray, settings: RiskSettings, k: int, most: int = 15
) -> list[Combination]:
    """Return the combinations that fewer than k records match, those that stand for the fewest people first."""
    keys = read_keys(data, settings)
    fk, population = key_counts(keys.codes, weight, wildcard=keys.wildcard)
    rows = first_rows(cross(*keys.codes))
    rows = rows[fk[rows] < k]
    return [
        Combination(_values(keys, row), int(fk[row]), float(population[row]))
        for row in rows[np.lexsort((population[rows], fk[rows]))][:most]
    ]


def _values(keys: Keys, row: int) -> tuple[str | None, ...]:
    return tuple(label_text(values[codes[row] - 1]) if codes[row] else None for codes, values in keys.columns)
