"""What replicate weights add to the risk: an intruder who can name a recovered cluster's area gains a key.

The intruder takes each record that is unique among those placed in one area, and looks for its key values among the
people who live there. Where the record does not come from that area, only the risk on the keys alone is left.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, first_rows
from sdcaudit.errors import DataError
from sdcaudit.risk.inputs import Keys
from sdcaudit.risk.measures.counts import distinct_cells, key_counts
from sdcaudit.risk.model.area_shares import area_shares
from sdcaudit.risk.model.estimate import KeyFit, Table, independent_counts, summarise
from sdcaudit.risk.model.twins import CellFit, likely_misfits, people_per_record

KEYS_ALONE = "Keys alone"
# A smaller cluster has no profile to name its area by, unless it is most of its PSU.
NAMEABLE_RECORDS = 10
# Areas differ in more ways than their margins show, so their fit is trusted less than the national one.
AREA_DOUBT = 3.0
# Within a PSU the sample is clustered again, which misleads the check of the fit by about this much in the log count.
CLUSTERING_ERROR = 0.2


@dataclass(frozen=True, eq=False)
class Geography:
    """What an attack recovered: each record's `cluster`, or −1 where unknown.

    With each record's `true_psu`, a cluster is named as the PSU that most of its records come from. Without it, each
    cluster of two or more records is taken to be one PSU, and `in_area` is the chance that a record is in it: one
    number, or one per record.
    """

    label: str
    cluster: IntArray
    true_psu: IntArray | None = None
    in_area: float | FloatArray = 1.0


@dataclass(frozen=True)
class GeographyRisk:
    """The risk under one geography. `low` and `high` are the 95% interval of `expected_matches`.

    `in_named_area` is the share of records that the intruder places rightly. With `lower_bound`, the PSUs' populations
    were not known and the true figures are higher.
    """

    label: str
    sample_uniques: int
    population_uniques: float
    expected_matches: float
    low: float
    high: float
    in_named_area: float
    lower_bound: bool


@dataclass(frozen=True, eq=False, repr=False)
class RiskFit:
    """The costly part of an assessment, kept so that `geography_risk` can judge many geographies quickly."""

    keys: Keys
    weight: FloatArray
    national: KeyFit
    household: IntArray | None
    psu_probability: FloatArray | None
    psu_population: FloatArray | None
    seed: int


def keys_alone_risk(fit: RiskFit) -> GeographyRisk:
    """Return the risk without geography, in the form of the others."""
    found = fit.national.uniqueness
    matches = found.expected_matches
    n_uniques = int((fit.national.fk == 1).sum())
    return GeographyRisk(
        KEYS_ALONE, n_uniques, found.population_uniques.value, matches.value, matches.low, matches.high, 0.0, False
    )


def geography_risk(fit: RiskFit, geography: Geography) -> GeographyRisk:
    """Return the risk from an intruder who knows the keys and names the area of each cluster."""
    area, named, in_area = _name_areas(geography, len(fit.weight))
    rng = np.random.default_rng(fit.seed)  # The same draws for every geography, so that they compare without noise.
    cell, table = _area_table(fit, area)
    placed_fk = key_counts(np.vstack([fit.keys.codes, named + 2]), fit.weight, wildcard=fit.keys.wildcard)[0]
    tried = (placed_fk == 1) & (named >= 0)
    count = independent_counts(cell, fit.household)
    misfits = likely_misfits(table.fit, count, float(table.people[cell].mean()), rng, doubt=AREA_DOUBT)
    misfits = replace(misfits, shift=misfits.shift + rng.normal(0, CLUSTERING_ERROR, misfits.shift.shape))
    local = summarise(table, misfits, rng, np.bincount(cell, tried * in_area) > 0)
    national, alone = fit.national.uniqueness, fit.national.fk == 1

    def mixed(with_area: FloatArray, without: FloatArray) -> float:
        before = without[fit.national.cell] * alone
        return float((before + tried * in_area * np.maximum(with_area[cell] - before, 0)).sum())

    matches = mixed(local.match_chance, national.match_chance)
    larger = max(local.expected_matches, national.expected_matches, key=lambda estimate: estimate.value)
    return GeographyRisk(
        label=geography.label,
        sample_uniques=int((tried | alone).sum()),
        population_uniques=mixed(local.unique_chance, national.unique_chance),
        expected_matches=matches,
        low=matches * larger.low / (larger.value or 1),
        high=matches * larger.high / (larger.value or 1),
        in_named_area=float(in_area.mean()),
        lower_bound=fit.psu_probability is None and fit.psu_population is None,
    )


def _name_areas(geography: Geography, n_records: int) -> tuple[IntArray, IntArray, FloatArray]:
    """Return per record its area as far as known, the area that the intruder names (or −1), and the chance of both."""
    parts = (geography.cluster, geography.true_psu, geography.in_area)
    if any(np.ndim(part) and len(part) != n_records for part in parts):  # type: ignore[arg-type]
        raise DataError(f"Geography {geography.label} does not fit the data.", "Give one entry per record.")
    known = np.asarray(geography.cluster) >= 0
    cluster = pd.factorize(np.where(known, geography.cluster, -1))[0]
    if geography.true_psu is None:
        known &= np.bincount(cluster)[cluster] > 1
        return cluster, np.where(known, cluster, -1), np.where(known, geography.in_area, 0.0)
    psu = pd.factorize(np.asarray(geography.true_psu), use_na_sentinel=False)[0]
    overlap, (of_cluster, of_psu) = distinct_cells(np.array([cluster, psu]))
    dominant = np.empty(cluster.max() + 1, dtype=np.int64)
    ascending = np.argsort(np.bincount(overlap), kind="stable")
    dominant[of_cluster[ascending]] = of_psu[ascending]
    nameable = np.bincount(cluster) >= np.minimum(NAMEABLE_RECORDS, np.bincount(psu)[dominant] / 2)
    named = np.where(known & nameable[cluster], dominant[cluster], -1)
    return psu, named, np.where(named == psu, 1.0, 0.0)


def _area_table(fit: RiskFit, area: IntArray) -> tuple[IntArray, Table]:
    """Share each cell's fitted national count out among the areas. Return each record's cell, and their table."""
    codes = np.vstack([fit.keys.codes, area + 1])
    cell, cells = distinct_cells(codes)
    first = first_rows(cell)
    parent = fit.national.cell[first]
    model = fit.national.model.fit
    seen = np.bincount(fit.national.cell)
    # Where a national cell holds many records, they tell its size better than the model does.
    mean = np.where(seen > 1, model.mean * (9 + seen) / (10 + model.mean), model.mean)
    share = area_shares(cells[:-1], cells[-1] - 1, np.bincount(cell))
    local = CellFit(
        mean[parent] * share.mean, model.variance[parent] + share.variance, model.held_out[parent] * share.held_out
    )
    fk = key_counts(codes, fit.weight, wildcard=fit.keys.wildcard)[0][first]
    people = people_per_record(codes, cell, _weights_within(fit, area))
    return cell, Table(local, fk, fit.national.table.elsewhere[parent] * share.mean, *people)


def _weights_within(fit: RiskFit, area: IntArray) -> FloatArray:
    """Return how many people of its own PSU each record stands for."""
    if fit.psu_population is not None:
        return np.maximum(fit.weight * fit.psu_population / np.bincount(area, fit.weight)[area], 1)
    return fit.weight if fit.psu_probability is None else np.maximum(fit.weight * fit.psu_probability, 1)
