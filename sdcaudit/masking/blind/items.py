"""From a released table's columns to the numbers that features are made of."""

from functools import cached_property

import numpy as np
import pandas as pd

from sdcaudit.columns import find_columns, level_codes
from sdcaudit.estimation.statistics import MAX_LEVELS, usable_variables
from sdcaudit.estimation.terms import LARGEST_VALUE, Term, TermReader, is_categorical
from sdcaudit.masking.blind.features import Feature, Item, Rows, mean_score
from sdcaudit.masking.companion import Companion
from sdcaudit.replication.weighting.margins import categorical_margin, regression_margins, term_columns

MOST_CODES = 12
QUANTILES = (0.5, 0.25, 0.75, 0.1, 0.9)
_SAMPLE = 20_000


class Items:
    """The items of table `number`. Only rows with a weight count."""

    def __init__(self, number: int, table: Companion) -> None:
        self.number, self.table, self.data = number, table, table.data
        self.rows: Rows = slice(None) if table.weight.all() else np.flatnonzero(table.weight)
        self._hidden = {name.strip().casefold() for name in table.withheld}
        self._values: dict[str, Item] = {}
        self._levels: dict[str, list[Item]] = {}

    @cached_property
    def usable(self) -> list[str]:
        """The released columns that are worth a mean or proportions."""
        return [name for name in usable_variables(self.data, self.table.withheld) if not self._is_weight(name)]

    def is_released(self, name: str) -> bool:
        return name in self.data.columns and name.strip().casefold() not in self._hidden

    def scores(self, items: list[Item], domain: Item | None = None, rows: Rows | None = None) -> list[Feature]:
        rows = self.rows if rows is None else rows
        found = (mean_score(self.number, self.table.weight, item, rows, domain) for item in items)
        return [feature for feature in found if feature]

    def inside(self, domain: Item) -> Rows:
        return np.flatnonzero((domain.read() == 1) & (self.table.weight > 0))

    def of_mean(self, name: str) -> list[Item]:
        """Return a number's value, or the levels of a text."""
        return self.levels(name)[:MAX_LEVELS] if is_categorical(self.data[name]) else [self._value(name)]

    def levels(self, name: str) -> list[Item]:
        if name not in self._levels:
            codes, labels = level_codes(self.data[name])
            values = np.where(codes < 0, np.nan, codes).astype(np.float16 if len(labels) < 2048 else np.float32)
            self._levels[name] = [Item(name, values, "at", code) for code in range(len(labels))]
        return self._levels[name]

    def codes(self, name: str) -> list[Item]:
        """Return the levels of a number that seems to code three or more categories."""
        found = np.unique(self._sample(name))
        is_code = 3 <= len(found) <= MOST_CODES and (found % 1 == 0).all()
        return [Item(name, self._value(name).values, "at", level) for level in found] if is_code else []

    def cuts(self, name: str) -> list[Item]:
        """Return whether a number with many values is at most its median, its quartiles and its outer deciles."""
        sample = self._sample(name)
        if len(np.unique(sample)) <= MOST_CODES:
            return []
        levels = dict.fromkeys(np.quantile(sample, QUANTILES, method="lower"))
        return [Item(name, self._value(name).values, "up to", level) for level in levels]

    def patterns(self, names: list[str]) -> list[Item]:
        """Return whether each column is present, once for each pattern of gaps."""
        found = {}
        for name in names:
            if len(items := self.of_mean(name)) and (is_missing := pd.isna(items[0].values)).any():
                found[np.packbits(is_missing).tobytes()] = Item(name, items[0].values, "present")
        return list(found.values())

    def constant(self) -> Feature:
        return Feature(self.number, Item("", np.broadcast_to(1.0, len(self.data))))

    def controls(self) -> list[Feature]:
        """Return the released variables that the weight was calibrated on."""
        if not self.table.weighting:
            return []
        data, weighting = self.table.weighting
        before = self.table.weight if self.table.before is None else self.table.before

        def is_open(names: list[str]) -> bool:
            return bool(names) and all(map(self.is_released, find_columns(data.columns, names)))

        crossings = [list(weighting.poststratify), *map(term_columns, weighting.rake)]
        margins = [categorical_margin(data, names) for names in crossings if is_open(names)]
        if terms := [term for term in weighting.greg if is_open(term_columns(term))]:
            margins += regression_margins(data, terms, weighting.totals, before)[0]
        items = [Item("", each.amount) for each in margins if each.amount is not None]
        counts = [each for each in margins if each.amount is None]
        cells = [Item("", each.level, "at", level) for each in counts for level in range(len(each.labels))]
        return self.scores(items) + [Feature(self.number, cell) for cell in cells]

    def _value(self, name: str) -> Item:
        if name not in self._values:
            column = self.data[name]
            if column.dtype.kind == "f" and name not in self.usable and column.abs().max() > LARGEST_VALUE:
                TermReader(self.data).values(Term(name))  # It explains why these values cannot be used.
            self._values[name] = Item(name, column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array)
        return self._values[name]

    def _sample(self, name: str) -> np.ndarray:
        if is_categorical(self.data[name]):
            return np.empty(0)
        values = self._value(name).read(slice(None, None, 1 + len(self.data) // _SAMPLE))
        return values[~np.isnan(values)]

    def _is_weight(self, name: str) -> bool:
        column, weight = self.data[name], self.table.weight
        return column.dtype.kind == "f" and column.iloc[:1].tolist() == [weight[0]] and np.array_equal(column, weight)
