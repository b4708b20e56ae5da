"""From a released table's columns to the numbers that features are made of."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.columns import count_values, find_columns, level_codes
from sdcaudit.columns.meaning import read_meanings
from sdcaudit.errors import DataError
from sdcaudit.estimation.analyses import analysis_scores
from sdcaudit.estimation.meanings import numeric_codes
from sdcaudit.estimation.statistics import MAX_LEVELS, usable_variables
from sdcaudit.estimation.terms import Term, TermReader, is_categorical
from sdcaudit.masking.blind.features import FEWEST_CASES, Feature, FeatureColumn, Item, Rows, count_cases, mean_scores
from sdcaudit.masking.companion import Companion
from sdcaudit.replication.weighting.margins import categorical_margin, regression_margins, term_columns

FEW_VALUES = 12
QUANTILES = (0.5, 0.25, 0.75, 0.1, 0.9)
_SAMPLE = 20_000


class Items:
    """The items of table `number`, in which missing-value codes are missing. Only rows with a weight count.

    A linked table takes the domains that it lacks from the `main` one, as an analyst would by merging them.
    """

    def __init__(self, number: int, table: Companion, household: IntArray | None, main: "Items | None") -> None:
        self.number, self.table, self._main = number, table, main if table.row is not None else None
        self._meanings = read_meanings(table.data) if table.meanings is None else table.meanings
        self.data, self.is_released = table.prepared, table.is_released
        self._rows: Rows = slice(None) if table.weight.all() else np.flatnonzero(table.weight)
        self._unit = table.row if household is None else table.of_main(household)
        self._columns: dict[str, FeatureColumn] = {}
        self._codes: dict[str, list[Item]] = {}

    @cached_property
    def usable(self) -> list[str]:
        """The released columns that are worth a mean or proportions."""
        return [name for name in usable_variables(self.data, self.table.withheld) if not self._is_weight(name)]

    def is_grouping(self, name: str) -> bool:
        """Whether a column has so few values that analysts would tabulate by it."""
        return self.data[name].iloc[:200].nunique() <= FEW_VALUES and self.data[name].nunique() <= FEW_VALUES

    def has_domain(self, name: str) -> bool:
        return self.is_released(name) or bool(self._main and self._main.is_released(name))

    def scores(self, items: list[Item]) -> list[Feature]:
        return self._scores_of(self._rows, None)(items)

    def scores_in(self, domain: Item) -> Callable[[list[Item]], list[Feature]]:
        """Return the function from items to the scores of their means in a domain."""
        return self._scores_of(np.flatnonzero(domain.holds() & (self.table.weight > 0)), domain)

    def units_among(self, inside: BoolArray) -> IntArray:
        """Return the units that have a weight in any of these rows."""
        rows = np.flatnonzero(inside & (self.table.weight > 0))
        return rows if self._unit is None else np.flatnonzero(np.bincount(self._unit[rows]))

    def of_mean(self, name: str) -> list[Item]:
        """Return a number's value, or the levels of a text."""
        column = self._column(name)
        return self.levels(name)[:MAX_LEVELS] if column.is_coded else [Item(column)]

    def levels(self, name: str) -> list[Item]:
        if self._main and not self.is_released(name):
            column = _coded(self._main.data[name])
            column = replace(column, values=column.values[self.table.row], name=None)
        else:
            column = self._column(name) if self._column(name).is_coded else _coded(self.data[name])
        return [Item(column, "at", code) for code in range(len(column.labels))]

    def codes(self, name: str) -> list[Item]:
        """Return the levels of a number that codes three or more categories."""
        if name not in self._codes:
            is_code = 0 < len(np.unique(self._sample(name))) <= MAX_LEVELS
            is_code = is_code and bool(numeric_codes(self.data, self._meanings, [name]))
            found = np.sort(count_values(self.data[name]).index.to_numpy(dtype=np.float64)) if is_code else ()
            self._codes[name] = [Item(self._column(name), "at", level) for level in found[:MAX_LEVELS]]
        return self._codes[name]

    def analyses(self) -> Iterator[tuple[str, list[Feature]]]:
        """Yield the scores of each of the agency's own analyses. Tests come first, as they need covariances most."""
        for analysis in sorted(self.table.analyses, key=lambda analysis: analysis.kind != "test"):
            features = []
            for scores, _ in analysis_scores(self.data, self.table.weight, [analysis], self.table.draws):
                rows = np.flatnonzero(scores)
                cases = count_cases(scores[rows], None if self._unit is None else self._unit[rows]) or len(rows)
                features.append(
                    Feature(self.number, Item(FeatureColumn(scores)), None, 0, 1 / np.abs(scores).max(), cases)
                )
            yield analysis.text, features

    def is_amount(self, name: str) -> bool:
        """Whether a column holds numbers with many values."""
        return len(np.unique(self._sample(name))) > FEW_VALUES

    def cuts(self, name: str) -> list[Item]:
        """Return whether an amount is at most its median, its quartiles and its outer deciles."""
        levels = (
            dict.fromkeys(np.quantile(self._sample(name), QUANTILES, method="lower")) if self.is_amount(name) else ()
        )
        return [Item(self._column(name), "up to", level) for level in levels]

    def patterns(self, names: list[str]) -> list[Item]:
        """Return whether each column is present, once for each pattern of gaps.

        Of two patterns that differ in a few rows only one is taken, since their difference is a rare category.
        """
        found: list[tuple[int, Any, Item]] = []
        for column in map(self._column, names):
            if (is_missing := column.read(self._rows)[1]) is not None:
                count, bits = int(np.count_nonzero(is_missing)), np.packbits(is_missing)
                alike = (other for gaps, other, _ in found if abs(gaps - count) < FEWEST_CASES)
                if not any(np.count_nonzero(np.unpackbits(bits ^ other)) < FEWEST_CASES for other in alike):
                    found.append((count, bits, Item(column, "present")))
        return [item for _, _, item in found]

    def constant(self) -> Feature:
        return Feature(self.number, Item(FeatureColumn(np.broadcast_to(True, len(self.data)))))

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
        features = self.scores([Item(FeatureColumn(each.amount)) for each in margins if each.amount is not None])
        features = [replace(feature, cases=0) for feature in features]  # However rare, a control total is met.
        for margin in (each for each in margins if each.amount is None):
            cells = FeatureColumn(margin.level, is_coded=True)
            features += [Feature(self.number, Item(cells, "at", level)) for level in range(len(margin.labels))]
        return features

    def _scores_of(self, rows: Rows, domain: Item | None) -> Callable[[list[Item]], list[Feature]]:
        weight, unit = self.table.weight[rows], None if self._unit is None else self._unit[rows]
        return partial(mean_scores, self.number, weight, unit, rows, domain)

    def _column(self, name: str) -> FeatureColumn:
        if name not in self._columns:
            values = self.data[name]
            if values.dtype.kind == "f" and name not in self.usable:
                TermReader(self.data).values(Term(name))  # It refuses infinite values, and says where they are.
            numbers = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
            self._columns[name] = _coded(values) if is_categorical(values) else FeatureColumn(numbers, name=name)
        return self._columns[name]

    def _sample(self, name: str) -> FloatArray:
        if (column := self._column(name)).is_coded:
            return np.empty(0)
        values = column.read(slice(None, None, 1 + len(self.data) // _SAMPLE))[0].astype(np.float64)
        return values[~np.isnan(values)]

    def _is_weight(self, name: str) -> bool:
        column, weight = self.data[name], self.table.weight
        return column.dtype.kind == "f" and column.iloc[:1].tolist() == [weight[0]] and np.array_equal(column, weight)


def _coded(values: pd.Series) -> FeatureColumn:
    try:
        codes, labels = level_codes(values)
    except TypeError:
        raise DataError(f"Column {values.name} holds lists, which have no mean.", "Leave it out.") from None
    return FeatureColumn(codes.astype(np.min_scalar_type(-1 - len(labels))), True, str(values.name), labels)


def items_of(tables: Sequence[Companion], household: IntArray | None) -> list[Items]:
    main = Items(0, tables[0], household, None)
    return [main, *(Items(number, table, household, main) for number, table in enumerate(tables[1:], start=1))]
