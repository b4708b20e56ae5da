"""The key table within areas: each cell's fitted national count, shared out among the areas, and checked again."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows, row_blocks
from sdcaudit.risk.cells import chi_square, distinct_cells, two_way_table
from sdcaudit.risk.measures.counts import own_sums
from sdcaudit.risk.model.cell_sizes import size_laws
from sdcaudit.risk.model.cell_weights import cell_mean_weights
from sdcaudit.risk.model.estimate import KeyTable
from sdcaudit.risk.model.fit_errors import WITHIN_AREAS, CellFit, posterior_errors
from sdcaudit.risk.model.matching import KeyMatching, KeyModel, independent_counts

# A key whose table against the areas would be larger is taken to be spread evenly.
MAX_MARGIN_VALUES = 5_000_000
# With more areas than this, an evenly spaced part of them stands for the rest, which keeps the time linear.
MOST_RIVALS = 500


@dataclass(frozen=True, eq=False)
class AreaModel:
    """The table of keys × area. `cell` is each record's row of it, and `area` each row's area.

    `share` is the part of a row's national cell that lies in its area. `relative` is the table before the areas'
    populations are known: its mean weights are multiples of the area's, and its errors are the national ones. The
    check of the fit sets the true cells' `fit` against their `count` of independent records.
    """

    cell: IntArray
    area: IntArray
    share: FloatArray
    relative: KeyTable
    fit: CellFit
    count: IntArray
    seed: int

    def table(self, area_mean_weight: FloatArray) -> KeyTable:
        """Return the table, given how many of its own people a record of each area stands for on average."""
        rng = np.random.default_rng(self.seed)  # The same draws for every geography, to compare them without noise.
        mean_weight = np.maximum(self.relative.mean_weight * area_mean_weight[self.area], 1)
        errors = posterior_errors(self.fit, self.count, float(mean_weight[self.cell].mean()), rng, WITHIN_AREAS)
        return replace(self.relative, mean_weight=mean_weight, errors=errors)


def area_model(matching: KeyMatching, area: IntArray, weight: FloatArray, household: IntArray | None) -> AreaModel:
    """Return the model within these areas, for an intruder who matches in this way."""
    model = matching.model
    # Every masking is scored on the same areas, so the last model is kept.
    if "areas" not in model.derived or not np.array_equal(model.derived["areas"][0], area):
        model.derived["areas"] = (area, _fit_areas(model, area, weight, household))
    whole: AreaModel = model.derived["areas"][1]
    if not matching.hidden.any():
        return whole
    cell, (national, local) = distinct_cells(np.array([matching.cell, whole.cell]))
    first, count = first_rows(cell), np.bincount(cell)
    codes, hidden = matching.with_extra_key(area, first)
    table = replace(
        whole.relative.take(local),
        fk=own_sums(codes * ~hidden, codes, count[None, :])[0].astype(np.int64),
        other_cells=matching.table.other_cells[national] * whole.share[local],
        size_law=size_laws(codes, count, hidden),
    )
    return replace(whole, cell=cell, area=whole.area[local], share=whole.share[local], relative=table)


def _fit_areas(model: KeyModel, area: IntArray, weight: FloatArray, household: IntArray | None) -> AreaModel:
    cell = cross(model.cell, area)
    first, fk = first_rows(cell), np.bincount(cell)
    cells = model.keys.codes.take(first, axis=1)
    national, seen = model.table.fit.take(model.cell[first]), model.table.fk[model.cell[first]]
    # Where a national cell holds many records, they tell its size better than the model, which counts as 10 of them.
    mean = np.where(seen > 1, national.mean * (9 + seen) / (10 + national.mean), national.mean)
    share = _area_shares(cells, area[first], fk)
    fit = CellFit(mean * share.mean, national.variance + share.variance, national.held_out * share.held_out)
    relative_weight = weight / (np.bincount(area, weight) / np.bincount(area))[area]
    table = KeyTable.of(fit, fk, *cell_mean_weights(cells, cell, relative_weight), model.table.errors)
    return AreaModel(cell, area[first], share.mean, table, fit, independent_counts(cell, household), model.seed)


def _area_shares(cells: IntArray, area: IntArray, count: IntArray) -> CellFit:
    """Return the chance that a record with a cell's keys is in the cell's area, by naive Bayes on the areas' margins.

    Each area's distribution of each key is shrunk towards the national one, as far as the areas look alike. The
    held-out chance takes the cell's own records out of those margins.
    """
    size = np.bincount(area, count)
    cells = cells[(cells.max(axis=1) + 1.0) * len(size) <= MAX_MARGIN_VALUES]
    margins = [_shrunk_margin(row, area, count) for row in cells]
    log_chances = [np.log(margin / margin.sum(axis=0)) for margin in margins]
    own = np.log(size[area]) + sum(table[row, area] for table, row in zip(log_chances, cells, strict=True))
    step = math.ceil(len(size) / MOST_RIVALS)
    rivals = np.arange(0, len(size), step)
    odds, among_rivals = np.empty(len(area)), [table[:, rivals].astype(np.float32) for table in log_chances]
    for block in row_blocks(len(area), 50 * len(rivals)):  # Blocks that fit the processor's cache.
        # The log odds of each rival area against the cell's own.
        scores = np.subtract(np.log(size[rivals]), own[block, None], dtype=np.float32)
        for table, row in zip(among_rivals, cells, strict=True):
            scores += table.take(row[block], axis=0)
        against = np.einsum("ij,ij->i", np.exp(scores.clip(-50, 50)), rivals != area[block, None])
        odds[block] = 1 / np.maximum(step * against, 1e-9)
    seen = np.array([margin[row, area] for margin, row in zip(margins, cells, strict=True)]).reshape(cells.shape)
    held_out = odds * np.maximum(1 - count / np.maximum(seen, count), 1e-9).prod(axis=0)
    return CellFit(odds / (1 + odds), (1 / seen).sum(axis=0) / (1 + odds), held_out / (1 + held_out))


def _shrunk_margin(level: IntArray, area: IntArray, count: IntArray) -> FloatArray:
    """Return counts by level and area, plus a Dirichlet prior whose strength comes from the table's chi-square."""
    table = two_way_table(level, area, count)
    national = table.sum(axis=1, keepdims=True) / table.sum() + 1e-12
    return table + national * (1 / _correlation(table[1:]) - 1)  # Blanks say nothing about how the values cluster.


def _correlation(table: FloatArray) -> float:
    """Estimate the intraclass correlation ρ from a table of levels by areas, as χ²/df = 1 + (mean size − 1) ρ."""
    statistic, n_levels, n_areas = chi_square(table)
    excess = statistic / max((n_levels - 1) * (n_areas - 1), 1) - 1
    return float(np.clip(excess / max(table.sum() / max(n_areas, 1) - 1, 1), 1e-5, 0.99))
