"""The figures of this release as they were in an earlier one: their features, and how their totals vary there."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from sdcaudit.arrays import FloatArray, row_blocks
from sdcaudit.columns import as_numbers, label_text, level_codes
from sdcaudit.design import Replicates
from sdcaudit.masking.blind.features import Feature, FeatureColumn, Item, feature_values, slope_scores
from sdcaudit.masking.blind.items import items_of
from sdcaudit.masking.job import Job
from sdcaudit.masking.previous import Previous


class Counterparts:
    """Finds the same figure in an earlier release: that of the same column, level and domain, by their names."""

    def __init__(self, previous: Previous) -> None:
        self.previous = previous
        self._tables = items_of(previous.tables, None)
        self._column = cache(self._read_column)
        self._scores = cache(self._scores_in)

    def of(self, feature: Feature) -> Feature | None:
        """Return the feature of the same figure, centred on its mean there. None if it was absent or constant."""
        if (table := self.previous.counterpart[feature.table]) is None:
            return None
        item, scores = self.item(table, feature.item), self._scores(table, feature.domain)
        found = scores([item]) if item and scores else []
        if not found:
            return None
        same = replace(found[0], scale=feature.scale)
        if feature.predictor is None:
            return same.total() if feature.is_total else same
        on = self.item(table, feature.predictor.item)
        return next(slope_scores([same], on, self.previous.tables[table].weight), None) if on else None

    def of_all(self, features: Sequence[Feature]) -> dict[int, Feature]:
        """Return the counterparts by the places of the features, of which the first are the totals of the weights."""
        totals = [None if table is None else self._tables[table].constant() for table in self.previous.counterpart]
        found = [*totals, *map(self.of, features[len(totals) :])]
        return {place: same for place, same in enumerate(found) if same}

    def item(self, table: int, item: Item) -> Item | None:
        column = self._column(table, item.column)
        return replace(item, column=column) if column else None

    def _scores_in(self, table: int, domain: Item | None) -> Callable[[list[Item]], list[Feature]] | None:
        if domain is None:
            return self._tables[table].scores
        same = self.item(table, domain)
        return self._tables[table].scores_in(same) if same else None

    def _read_column(self, table: int, column: FeatureColumn) -> FeatureColumn | None:
        data = self._tables[table].data
        names = [name for name in data.columns if column.name and name.casefold() == column.name.casefold()]
        if not names:
            return None
        if not column.is_coded:
            numbers = as_numbers(data[names[0]])
            return replace(column, values=np.where(np.isfinite(numbers), numbers, np.nan))
        codes, labels = level_codes(data[names[0]])
        code_now = {label_text(label): code for code, label in enumerate(column.labels)}
        recode = np.array([*(code_now.get(label_text(label), len(column.labels)) for label in labels), -1])
        return replace(column, values=recode[codes])


def job_of(previous: Previous, job: Job) -> Job:
    """Return the job with the design and the tables of an earlier release."""
    return replace(job, design=previous.design, tables=previous.tables, household=None, earlier=())


def replicate_changes(features: Sequence[Feature], replicates: Callable[[int], Replicates], count: int) -> FloatArray:
    """Return Y, a row per feature, such that Y Yᵀ is the covariance that the `count` replicates of its table give."""
    changes = np.zeros((len(features), count))
    for table in {feature.table for feature in features}:
        places = [place for place, feature in enumerate(features) if feature.table == table]
        own, weights = [features[place] for place in places], replicates(table)
        for rows in row_blocks(len(weights.weight), (len(own) + count) // 4):
            values = np.empty((len(own), rows.stop - rows.start))
            feature_values(own, rows, values, range(len(own)))
            changes[places] += values @ (weights.expand(rows) - weights.weight[rows, None])
        changes[places] *= np.sqrt(weights.scale * weights.rscales) / weights.weight.sum()
    return changes
