"""The key table within areas: each cell's fitted national count, shared out, and checked again."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows
from sdcaudit.risk.cells import distinct_cells
from sdcaudit.risk.measures.counts import own_sums
from sdcaudit.risk.model.area_shares import area_shares
from sdcaudit.risk.model.cell_sizes import size_law, size_laws
from sdcaudit.risk.model.estimate import KeyTable
from sdcaudit.risk.model.key_fit import KeyFit, KeyModel, independent_counts
from sdcaudit.risk.model.twins import WITHIN_AREAS, CellFit, likely_misfits, people_per_record


@dataclass(frozen=True, eq=False)
class AreaModel:
    """The cells of keys × area, of which `cell` gives each record's and `area` each cell's area.

    `share` is the part of the national cell that lies in the area, `count` the independent records, and `people` the
    mean weight as a multiple of the area's.
    """

    cell: IntArray
    area: IntArray
    fit: CellFit
    share: FloatArray
    count: IntArray
    people: FloatArray
    people_variance: float
    seed: int

    def table(self, mean_weight: FloatArray) -> KeyTable:
        """Return the table for areas whose records stand for so many of their people on average."""
        rng = np.random.default_rng(self.seed)  # The same draws for every geography, to compare them without noise.
        people = np.maximum(self.people * mean_weight[self.area], 1)
        misfits = likely_misfits(self.fit, self.count, float(people[self.cell].mean()), rng, WITHIN_AREAS)
        fk = np.bincount(self.cell)
        law = np.tile(size_law(fk), (len(fk), 1))
        return KeyTable(self.fit, fk, np.zeros(len(fk)), people, self.people_variance, misfits, law)


def area_model(base: KeyModel, area: IntArray, weight: FloatArray, household: IntArray | None) -> AreaModel:
    """Return the model within these areas. The last one is kept, since every masking is scored on the same areas."""
    if "areas" not in base.kept or not np.array_equal(base.kept["areas"][0], area):
        base.kept["areas"] = (area, _fit_areas(base, area, weight, household))
    return base.kept["areas"][1]


def _fit_areas(base: KeyModel, area: IntArray, weight: FloatArray, household: IntArray | None) -> AreaModel:
    cell = cross(base.cell, area)
    first = first_rows(cell)
    cells, parent, cell_area = base.keys.codes.take(first, axis=1), base.cell[first], area[first]
    model, seen = base.table.fit, base.table.fk
    # Where a national cell holds many records, they tell its size better than the model does.
    mean = np.where(seen > 1, model.mean * (9 + seen) / (10 + model.mean), model.mean)
    share = area_shares(cells, cell_area, np.bincount(cell))
    fit = CellFit(
        mean[parent] * share.mean, model.variance[parent] + share.variance, model.held_out[parent] * share.held_out
    )
    relative = weight / (np.bincount(area, weight) / np.bincount(area))[area]
    people = people_per_record(cells, cell, relative)
    return AreaModel(cell, cell_area, fit, share.mean, independent_counts(cell, household), *people, base.seed)


@dataclass(frozen=True, eq=False)
class ShownInAreas:
    """The cells within areas as a release shows them. `cell` is each record's, and `parent` each cell's in `model`."""

    model: AreaModel
    cell: IntArray
    parent: IntArray | None = None
    changes: dict[str, Any] = field(default_factory=dict)

    def table(self, mean_weight: FloatArray) -> KeyTable:
        """Return the table for areas whose records stand for so many of their people on average."""
        table = self.model.table(mean_weight)
        return table if self.parent is None else replace(table.take(self.parent), **self.changes)


def as_shown(view: KeyFit, areas: AreaModel) -> ShownInAreas:
    """Allow for the values that the view hides."""
    if not view.hidden.any():
        return ShownInAreas(areas, areas.cell)
    cell, (national, local) = distinct_cells(np.array([view.cell, areas.cell]))
    first, count = first_rows(cell), np.bincount(cell)
    codes = np.vstack([view.base.keys.codes[:, first], areas.area[local]]) + 1
    hidden = np.vstack([view.hidden[:, first], np.zeros(len(first), dtype=bool)])
    changes = {
        "fk": own_sums(codes * ~hidden, codes, count[None, :])[0].astype(np.int64),
        "elsewhere": view.table.elsewhere[national] * areas.share[local],
        "law": size_laws(codes, count, hidden),
    }
    return ShownInAreas(areas, cell, local, changes)
