"""From a released table's columns to the numbers that features are made of."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.columns import find_columns, level_codes
from sdcaudit.errors import DataError
from sdcaudit.estimation.statistics import MAX_LEVELS, usable_variables
from sdcaudit.estimation.terms import Term, TermReader, is_categorical
from sdcaudit.masking.blind.features import Column, Feature, Item, Rows, mean_scores
from sdcaudit.masking.companion import Companion
from sdcaudit.replication.weighting.margins import categorical_margin, regression_margins, term_columns

MOST_CODES = 12
QUANTILES = (0.5, 0.25, 0.75, 0.1, 0.9)
_SAMPLE = 20_000


class Items:
    """The items of table `number`. Only rows with a weight count."""

    def __init__(self, number: int, table: Companion) -> None:
        self.number, self.table, self.data = number, table, table.data
        self._rows: Rows = slice(None) if table.weight.all() else np.flatnonzero(table.weight)
        self._weight = table.weight[self._rows]
        self._hidden = {name.strip().casefold() for name in table.withheld}
        self._columns: dict[str, Column] = {}

    @cached_property
    def usable(self) -> list[str]:
        """The released columns that are worth a mean or proportions."""
        return [name for name in usable_variables(self.data, self.table.withheld) if not self._is_weight(name)]

    def is_released(self, name: str) -> bool:
        return name in self.data.columns and name.strip().casefold() not in self._hidden

    def scores(self, items: list[Item]) -> list[Feature]:
        return list(mean_scores(self.number, items, self._weight, self._rows, None))

    def scores_in(self, domain: Item) -> Callable[[list[Item]], list[Feature]]:
        """Return the function from items to the scores of their means in a domain."""
        rows = np.flatnonzero(domain.holds() & (self.table.weight > 0))
        weight = self.table.weight[rows]
        return lambda items: list(mean_scores(self.number, items, weight, rows, domain))

    def of_mean(self, name: str) -> list[Item]:
        """Return a number's value, or the levels of a text."""
        column = self._column(name)
        return self.levels(name)[:MAX_LEVELS] if column.is_coded else [Item(column)]

    def levels(self, name: str) -> list[Item]:
        column = self._column(name) if self._column(name).is_coded else _coded(self.data[name])
        return [Item(column, "at", code) for code in range(int(column.values.max()) + 1)]

    def codes(self, name: str) -> list[Item]:
        """Return the levels of a number that seems to code three or more categories."""
        found = np.unique(self._sample(name))
        is_code = 3 <= len(found) <= MOST_CODES and (found % 1 == 0).all()
        return [Item(self._column(name), "at", level) for level in found] if is_code else []

    def cuts(self, name: str) -> list[Item]:
        """Return whether a number with many values is at most its median, its quartiles and its outer deciles."""
        sample = self._sample(name)
        if len(np.unique(sample)) <= MOST_CODES:
            return []
        levels = dict.fromkeys(np.quantile(sample, QUANTILES, method="lower"))
        return [Item(self._column(name), "up to", level) for level in levels]

    def patterns(self, names: list[str]) -> list[Item]:
        """Return whether each column is present, once for each pattern of gaps."""
        found = {}
        for column in map(self._column, names):
            if (is_missing := column.read(self._rows)[1]) is not None:
                found[np.packbits(is_missing).tobytes()] = Item(column, "present")
        return list(found.values())

    def constant(self) -> Feature:
        return Feature(self.number, Item(Column(np.broadcast_to(True, len(self.data)))))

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
        features = self.scores([Item(Column(each.amount)) for each in margins if each.amount is not None])
        features = [replace(feature, cases=0) for feature in features]  # However rare, a control total is met.
        for margin in (each for each in margins if each.amount is None):
            cells = Column(margin.level, is_coded=True)
            features += [Feature(self.number, Item(cells, "at", level)) for level in range(len(margin.labels))]
        return features

    def _column(self, name: str) -> Column:
        if name not in self._columns:
            values = self.data[name]
            if values.dtype.kind == "f" and name not in self.usable:
                TermReader(self.data).values(Term(name))  # It refuses infinite values, and says where they are.
            numbers = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
            self._columns[name] = _coded(values) if is_categorical(values) else Column(numbers)
        return self._columns[name]

    def _sample(self, name: str) -> FloatArray:
        if (column := self._column(name)).is_coded:
            return np.empty(0)
        values = column.read(slice(None, None, 1 + len(self.data) // _SAMPLE))[0].astype(np.float64)
        return values[~np.isnan(values)]

    def _is_weight(self, name: str) -> bool:
        column, weight = self.data[name], self.table.weight
        return column.dtype.kind == "f" and column.iloc[:1].tolist() == [weight[0]] and np.array_equal(column, weight)


def _coded(values: pd.Series) -> Column:
    try:
        codes, labels = level_codes(values)
    except TypeError:
        raise DataError(f"Column {values.name} holds lists, which have no mean.", "Leave it out.") from None
    return Column(codes.astype(np.min_scalar_type(-1 - len(labels))), is_coded=True)
