"""From the columns of a released table to items, and from items to features."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns import count_values, find_columns, level_codes
from sdcaudit.columns.meaning import read_meanings
from sdcaudit.errors import DataError
from sdcaudit.estimation.analyses import analysis_scores
from sdcaudit.estimation.meanings import numeric_codes
from sdcaudit.estimation.statistics import MAX_LEVELS
from sdcaudit.estimation.terms import Term, TermReader, is_categorical
from sdcaudit.masking.blind.features.scores import (
    FEWEST_CASES,
    Feature,
    FeatureColumn,
    Item,
    Rows,
    count_cases,
    mean_scores,
)
from sdcaudit.masking.tables import ReleasedTable
from sdcaudit.replication.weighting.margins import categorical_margin, regression_margins, term_columns

FEW_VALUES = 12
"""Analysts tabulate by a column with up to this many values. A number with more is an amount."""
QUANTILES = (0.5, 0.25, 0.75, 0.1, 0.9)
_SAMPLE = 20_000
"""About this many rows tell codes from amounts, and give the quantiles."""


class FeatureMaker:
    """Makes the items and features of table `number`. Missing-value codes are missing, and weight 0 does not count.

    A linked table takes the domains that it lacks from the `main` one, as an analyst would by merging them.
    """

    def __init__(
        self, number: int, table: ReleasedTable, household: IntArray | None, main: "FeatureMaker | None"
    ) -> None:
        self.number, self.table, self.data, self.is_released = number, table, table.prepared, table.is_released
        self.unit = table.row if household is None else table.of_main(household)
        """Each row's household or main record. None if the rows are the units."""
        self._main = main if table.row is not None else None
        self._meanings = read_meanings(table.data) if table.meanings is None else table.meanings
        self._rows: Rows = slice(None) if table.weight.all() else np.flatnonzero(table.weight)
        self._columns: dict[str, FeatureColumn] = {}
        self._codes: dict[str, list[Item]] = {}

    def is_grouping(self, name: str) -> bool:
        """Whether a column has so few values that analysts would tabulate by it."""
        return self.data[name].iloc[:200].nunique() <= FEW_VALUES and self.data[name].nunique() <= FEW_VALUES

    def is_amount(self, name: str) -> bool:
        return len(np.unique(self._sample(name))) > FEW_VALUES

    def has_domain(self, name: str) -> bool:
        return self.is_released(name) or bool(self._main and self._main.is_released(name))

    def mean_items(self, name: str) -> list[Item]:
        """Return a number's value, or the indicators of a text's levels."""
        column = self._column(name)
        return self.level_items(name)[:MAX_LEVELS] if column.is_coded else [Item(column)]

    def level_items(self, name: str) -> list[Item]:
        """Return the indicator of each level of a domain column."""
        if self._main and not self.is_released(name):
            column = _coded(self._main.data[name])
            column = replace(column, values=column.values[self.table.row], name=None)
        else:
            column = self._column(name) if self._column(name).is_coded else _coded(self.data[name])
        return [Item(column, "at", code) for code in range(len(column.labels))]

    def code_items(self, name: str) -> list[Item]:
        """Return the indicators of a number that codes three or more categories. Other columns have none."""
        if name not in self._codes:
            is_code = 0 < len(np.unique(self._sample(name))) <= MAX_LEVELS
            is_code = is_code and bool(numeric_codes(self.data, self._meanings, [name]))
            found = np.sort(count_values(self.data[name]).index.to_numpy(dtype=np.float64)) if is_code else ()
            self._codes[name] = [Item(self._column(name), "at", level) for level in found[:MAX_LEVELS]]
        return self._codes[name]

    def quantile_items(self, name: str) -> list[Item]:
        """Return the indicators that an amount is at most its median, its quartiles and its outer deciles."""
        if not self.is_amount(name):
            return []
        levels = dict.fromkeys(np.quantile(self._sample(name), QUANTILES, method="lower"))
        return [Item(self._column(name), "up to", level) for level in levels]

    def presence_items(self, names: list[str]) -> list[Item]:
        """Return the indicators that these columns have a value, one for each pattern of gaps.

        Of two patterns that differ in a few rows only one is taken, since their difference is a rare category.
        """
        found: list[tuple[int, Any, Item]] = []
        for column in map(self._column, names):
            if (is_missing := column.read(self._rows)[1]) is not None:
                count, bits = int(np.count_nonzero(is_missing)), np.packbits(is_missing)
                alike = (other for gaps, other, _ in found if abs(gaps - count) < FEWEST_CASES)
                if not any(np.bitwise_count(bits ^ other).sum() < FEWEST_CASES for other in alike):
                    found.append((count, bits, Item(column, "present")))
        return [item for _, _, item in found]

    def scores(self, items: list[Item]) -> list[Feature]:
        """Return the features of the items' means in the whole sample."""
        return self.scores_in(None)(items)

    def scores_in(self, domain: Item | None) -> Callable[[list[Item]], list[Feature]]:
        """Return the function from items to the features of their means in a domain."""
        rows = self._rows if domain is None else np.flatnonzero(domain.holds() & (self.table.weight > 0))
        unit = None if self.unit is None else self.unit[rows]
        return partial(mean_scores, self.number, self.table.weight[rows], unit, rows, domain)

    def weight_total(self) -> Feature:
        """Return the feature that is 1 in every row."""
        return Feature(self.number, Item(FeatureColumn(np.broadcast_to(True, len(self.data)))), is_total=True)

    def controls(self) -> list[Feature]:
        """Return the features of the released variables that the weight was calibrated on."""
        if not self.table.weighting:
            return []
        data, weighting = self.table.weighting

        def are_released(names: list[str]) -> bool:
            return bool(names) and all(map(self.is_released, find_columns(data.columns, names)))

        crossings = [list(weighting.poststratify), *map(term_columns, weighting.rake)]
        margins = [categorical_margin(data, names) for names in crossings if are_released(names)]
        if terms := [term for term in weighting.greg if are_released(term_columns(term))]:
            margins += regression_margins(data, terms, weighting.totals, self.table.base_weight)[0]
        features = self.scores([Item(FeatureColumn(each.amount)) for each in margins if each.amount is not None])
        features = [replace(feature, cases=0) for feature in features]  # However rare, a control total is met.
        for margin in (each for each in margins if each.amount is None):
            cells = FeatureColumn(margin.level, is_coded=True)
            features += [Feature(self.number, Item(cells, "at", level)) for level in range(len(margin.labels))]
        return features

    def analyses(self) -> Iterator[tuple[str, list[Feature]]]:
        """Yield each of the agency's own analyses with its features. Tests come first: they need covariances most."""
        for analysis in sorted(self.table.analyses, key=lambda analysis: analysis.kind != "test"):
            features = []
            for scores, _ in analysis_scores(self.data, self.table.weight, [analysis], self.table.draws):
                rows, scale = np.flatnonzero(scores), 1 / np.abs(scores).max()
                cases = count_cases(scores[rows], None if self.unit is None else self.unit[rows]) or len(rows)
                features.append(Feature(self.number, Item(FeatureColumn(scores)), scale=scale, cases=cases))
            yield analysis.text, features

    def _column(self, name: str) -> FeatureColumn:
        if name not in self._columns:
            values = self.data[name]
            if values.dtype.kind == "f" and name not in self.table.variables:
                TermReader(self.data).values(Term(name))  # It refuses infinite values, and says where they are.
            numbers = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
            self._columns[name] = _coded(values) if is_categorical(values) else FeatureColumn(numbers, name=name)
        return self._columns[name]

    def _sample(self, name: str) -> FloatArray:
        """Return some of the numbers in a column. A text has none."""
        if (column := self._column(name)).is_coded:
            return np.empty(0)
        values = column.read(slice(None, None, 1 + len(self.data) // _SAMPLE))[0].astype(np.float64)
        return values[~np.isnan(values)]


def _coded(values: pd.Series) -> FeatureColumn:
    try:
        codes, labels = level_codes(values)
    except TypeError:
        raise DataError(f"Column {values.name} holds lists, which have no mean.", "Leave it out.") from None
    return FeatureColumn(codes.astype(np.min_scalar_type(-1 - len(labels))), True, str(values.name), labels)


def feature_makers(tables: Sequence[ReleasedTable], household: IntArray | None = None) -> list[FeatureMaker]:
    """Return a maker for each table. The first is the main one."""
    main = FeatureMaker(0, tables[0], household, None)
    return [main, *(FeatureMaker(number, table, household, main) for number, table in enumerate(tables[1:], start=1))]
