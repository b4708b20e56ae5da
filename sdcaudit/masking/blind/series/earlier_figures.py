"""The figures of this release as they were in an earlier one: their features, and how their totals vary there."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, row_blocks
from sdcaudit.columns import as_numbers, label_text, level_codes
from sdcaudit.design import Replicates
from sdcaudit.masking.blind.features.maker import feature_makers
from sdcaudit.masking.blind.features.matrix import FactorUnits
from sdcaudit.masking.blind.features.scores import (
    EXACT_CASES,
    Feature,
    FeatureColumn,
    Item,
    feature_values,
    places_by_table,
    slope_scores,
)
from sdcaudit.masking.job import Job, PreviousRelease

LOST_IN_ROUNDING = 1e-3
"""What two releases differ in by less than this share of a figure's variance is lost in their own rounding."""
SMALL_CHANGE = 0.1
"""A figure counts as unchanged only if its records' scores differ by less than this share of their sum of squares."""
FEW_RECORDS = 0.1
"""A file is a new edition if what it differs in lies, in effect, in less than this share of its records."""


def same_figures(features: Sequence[Feature], previous: PreviousRelease) -> dict[int, Feature]:
    """Return, by place, the features of the same figures in an earlier release, each centred on its mean there.

    Columns and levels are matched by name. A figure that was absent or constant is left out.
    """
    makers = feature_makers(previous.tables)

    @cache
    def column_in(table: int, column: FeatureColumn) -> FeatureColumn | None:
        return _same_column(column, makers[table].data)

    def item_in(table: int, item: Item) -> Item | None:
        return replace(item, column=column) if (column := column_in(table, item.column)) else None

    @cache
    def scorer_in(table: int, domain: Item | None) -> Callable[[list[Item]], list[Feature]]:
        level = domain and item_in(table, domain)
        return (lambda items: []) if domain and not level else makers[table].scores_in(level)

    def same_figure(feature: Feature) -> Feature | None:
        if (table := previous.counterpart[feature.table]) is None:
            return None
        if feature.is_total and not feature.variable:
            return makers[table].weight_total()
        item = item_in(table, feature.item)
        if not (item and (means := scorer_in(table, feature.domain)([item]))):
            return None
        mean = replace(means[0], scale=feature.scale)
        if feature.predictor is None:
            return mean.total() if feature.is_total else mean
        on = item_in(table, feature.predictor.item)
        return next(slope_scores([mean], on, previous.tables[table].weight), None) if on else None

    return {place: same for place, same in enumerate(map(same_figure, features)) if same}


def _same_column(column: FeatureColumn, data: pd.DataFrame) -> FeatureColumn | None:
    """Return the column of the same name in earlier data, with the codes that its levels have now."""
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


def unchanged_figures(
    job: Job, features: Sequence[Feature], previous: PreviousRelease, same: Mapping[int, Feature]
) -> BoolArray:
    """Mark the features that are the `same` as before, but for a few corrected, added or withdrawn records.

    The variances of the differences would be equations in which of those few share a PSU. With d the difference in a
    record's weighted score, (Σ d²)² / Σ d⁴ is the effective number of records that differ.
    """
    is_unchanged = np.zeros(len(features), dtype=bool)
    if (previous.partner >= 0).mean() <= 0.5:
        return is_unchanged
    now, then = [features[place] for place in same], list(same.values())
    here, there = FactorUnits(job.tables), FactorUnits(previous.tables)
    total, squares, fourths = np.zeros((3, len(now)))
    of_records = []
    gone = np.setdiff1d(np.arange(there.count), previous.partner)
    own_rows, their_rows = np.r_[np.arange(here.count), np.full(len(gone), -1)], np.r_[previous.partner, gone]
    for block in row_blocks(len(own_rows), len(now)):
        rows, theirs = own_rows[block], their_rows[block]
        scores = here.values(now, np.maximum(rows, 0)) * (here.mass[rows] * (rows >= 0))
        total += np.vecdot(scores, scores)
        scores -= there.values(then, np.maximum(theirs, 0)) * (there.mass[theirs] * (theirs >= 0))
        scores *= scores
        squares += scores.sum(axis=1)
        of_records.append(scores.sum(axis=0))
        fourths += np.vecdot(scores, scores)
    spread = np.concatenate(of_records)
    is_edition = spread.sum() ** 2 < FEW_RECORDS * here.n_weighted * (spread @ spread)
    is_few = is_edition | (squares**2 < EXACT_CASES * fourths) | (squares < LOST_IN_ROUNDING * total)
    is_unchanged[list(same)] = is_few & (squares < SMALL_CHANGE * total)
    return is_unchanged


def job_of(previous: PreviousRelease, job: Job) -> Job:
    """Return the job with the design and the tables of an earlier release."""
    return replace(job, design=previous.design, tables=previous.tables, household=None, earlier=())


def replicate_changes(features: Sequence[Feature], replicates: Callable[[int], Replicates], count: int) -> FloatArray:
    """Return Y, a row per feature, such that Y Yᵀ is the covariance that the `count` replicates of its table give."""
    changes = np.zeros((len(features), count))
    for table, places in places_by_table(features).items():
        own, weights = [features[place] for place in places], replicates(table)
        for rows in row_blocks(len(weights.weight), (len(own) + count) // 4):
            values = feature_values(own, rows, np.empty((len(own), rows.stop - rows.start)), range(len(own)))
            changes[places] += values @ (weights.expand(rows) - weights.weight[rows, None])
        changes[places] *= np.sqrt(weights.scale * weights.rscales) / weights.weight.sum()
    return changes
