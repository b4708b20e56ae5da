"""What replicate weights add to the risk: an intruder who can name a recovered cluster's area gains a key.

The intruder looks for each record's key values among the people who live in the area that it is placed in. Where the
record does not come from that area, only the risk on the keys alone is left.
"""

from bisect import bisect_left
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross, first_rows
from sdcaudit.errors import DataError, counted
from sdcaudit.results import NOT_IN_JSON
from sdcaudit.risk.cells import commonest
from sdcaudit.risk.fit import RiskFit
from sdcaudit.risk.model.areas import AreaModel, area_model
from sdcaudit.risk.model.estimate import Estimate, RiskTotals

KEYS_ALONE = "Keys alone"
# A smaller cluster has no profile to name its area by, unless it is most of its PSU.
NAMEABLE_RECORDS = 10
# The chance that a cluster made at random passes for an area.
BY_LUCK = 0.01
ROUND_POPULATIONS = [
    0,
    *(digits * 10**zeros for zeros in range(8) for digits in (10, 12, 15, 20, 25, 30, 40, 50, 60, 80)),
]


@dataclass(frozen=True, eq=False)
class Geography:
    """What an attack recovered: each record's `cluster`, or −1 where unknown.

    With each record's `true_psu`, a cluster is named as the PSU that most of its records come from. Without it, each
    cluster of two or more records is taken to be one PSU. With `strata`, the areas are whole strata, whose people the
    full weights count.
    """

    label: str
    cluster: IntArray
    true_psu: IntArray | None = None
    strata: bool = False


@dataclass(frozen=True, kw_only=True)
class GeographyRisk:
    """The risk under one geography.

    `expected_matches` is τ2, the correct matches among the unique records, with the 95% interval `low` to `high`.
    `all_matches` counts every record, with the interval `all_low` to `all_high`; a policy judges this figure.
    `in_named_area` is the share of records that the intruder places rightly. With `lower_bound`, the PSUs' populations
    were not known and the true figures are higher; `areas` then gives them for any population.
    """

    label: str
    sample_uniques: int
    population_uniques: float
    expected_matches: float
    low: float
    high: float
    in_named_area: float = 0.0
    lower_bound: bool = False
    n_records: int
    least_population: int | None = None
    all_matches: float
    all_low: float
    all_high: float
    areas: "NamedAreas | None" = field(default=None, repr=False, compare=False, metadata=NOT_IN_JSON)
    notes: tuple[str, ...] = field(default=(), repr=False, metadata=NOT_IN_JSON)

    def under(self, max_match_rate: float) -> "GeographyRisk":
        """Add to a lower bound the `least_population` of a PSU at which `all_high` is within a policy's limit.

        It is 0 if any number will do, and None if none will.
        """
        allowed = max_match_rate * self.n_records
        least = self.areas.least_population(allowed) if self.areas and self.all_high <= allowed else None
        return replace(self, least_population=least)


@dataclass(eq=False, repr=False)
class NamedAreas:
    """Per respondent: the true `area`, and the one that the intruder has `named`, or −1."""

    fit: RiskFit
    area: IntArray
    named: IntArray
    _by_population: dict[int, Estimate] = field(default_factory=dict, init=False)

    @cached_property
    def is_placed(self) -> BoolArray:
        return np.asarray(self.named == self.area)

    @cached_property
    def models(self) -> list[AreaModel]:
        return [area_model(each, self.area, self.fit.weight, self.fit.household) for each in self.fit.matchings]

    @cached_property
    def is_unique(self) -> list[BoolArray]:
        """For each way of matching, the records that are unique among those said to be in their area."""
        return [each.unique_within(self.named + 1) & (self.named >= 0) for each in self.fit.matchings]

    def totals(self, mean_weight: FloatArray) -> RiskTotals:
        """Return the totals, given how many of its own people a record of each area stands for on average."""
        fit = self.fit
        chances, unique_chances, parts = fit.chances.copy(), fit.unique_chances.copy(), [fit.totals]
        for matching, model, is_unique in zip(fit.matchings, self.models, self.is_unique, strict=True):
            rows = np.flatnonzero(self.is_placed & (matching.chance_right > 0))
            cell = cross(model.cell[rows])
            table = model.table(mean_weight).take(model.cell[rows[first_rows(cell)]])
            local = table.chances.take(cell, axis=1) * matching.chance_right[rows]
            chances[:, rows] = np.maximum(chances.take(rows, axis=1), local)
            unique_chances[:, rows] = np.maximum(unique_chances.take(rows, axis=1), local * is_unique[rows])
            parts.append(table.totals(cell, is_unique[rows], np.random.default_rng(model.seed)))
        return RiskTotals.combined(chances, unique_chances, parts)

    def matches_at(self, people: int) -> Estimate:
        """Return the matches over every record if so many people live in each area, and at least its respondents."""
        if people not in self._by_population:
            self._by_population[people] = self.totals(people / np.bincount(self.area)).all_matches
        return self._by_population[people]

    def least_population(self, allowed: float) -> int | None:
        """Return the least round population of a PSU at which the matches' interval is within `allowed`."""
        too_few, enough, people, n_tries = -1, len(ROUND_POPULATIONS), 0.0, 0
        while enough - too_few > 1:
            place = int(np.clip(bisect_left(ROUND_POPULATIONS, people), too_few + 1, enough - 1))
            high = self.matches_at(ROUND_POPULATIONS[place]).high
            too_few, enough = (too_few, place) if high <= allowed else (place, enough)
            # Matches fall about as 1 over the population. Where a few such guesses do not settle it, halve the range.
            n_tries += 1
            people = max(ROUND_POPULATIONS[place], np.bincount(self.area).mean()) * high / max(allowed, 1e-12)
            if n_tries > 4:
                people = ROUND_POPULATIONS[(too_few + enough) // 2]
        return ROUND_POPULATIONS[enough] if enough < len(ROUND_POPULATIONS) else None


def keys_alone_risk(fit: RiskFit) -> GeographyRisk:
    """Return the risk without geography, in the form of the others."""
    return _figures(KEYS_ALONE, fit, fit.totals, fit.shown.is_unique)


def geography_risk(fit: RiskFit, geography: Geography) -> GeographyRisk:
    """Return the risk from an intruder who knows the keys and names the area of each cluster."""
    areas = _name_areas(fit, geography)
    if not areas.is_placed.any():
        return _figures(geography.label, fit, fit.totals, fit.shown.is_unique)
    mean_weight, notes = _mean_weights(fit, areas.area, strata=geography.strata)
    lacks_sizes = fit.psu_probability is None and fit.psu_population is None and not geography.strata
    return replace(
        _figures(geography.label, fit, areas.totals(mean_weight), areas.is_unique[0] | fit.shown.is_unique),
        in_named_area=float(areas.is_placed.mean()),
        lower_bound=lacks_sizes,
        areas=areas if lacks_sizes else None,
        notes=notes,
    )


def geography_table(risks: tuple[GeographyRisk, ...]) -> pd.DataFrame:
    """Return a row for each geography."""
    return pd.DataFrame([{each.name: getattr(risk, each.name) for each in fields(risk) if each.repr} for risk in risks])


def _figures(label: str, fit: RiskFit, totals: RiskTotals, is_unique: BoolArray) -> GeographyRisk:
    return GeographyRisk(
        label=label,
        sample_uniques=int((is_unique & (fit.shown.chance_right > 0)).sum()),
        population_uniques=totals.population_uniques.value,
        expected_matches=totals.unique_matches.value,
        low=totals.unique_matches.low,
        high=totals.unique_matches.high,
        n_records=len(fit.weight),
        all_matches=totals.all_matches.value,
        all_low=totals.all_matches.low,
        all_high=totals.all_matches.high,
    )


def _name_areas(fit: RiskFit, geography: Geography) -> NamedAreas:
    parts = (geography.cluster, geography.true_psu)
    if any(part is not None and len(part) != len(fit.respondents.number) for part in parts):
        raise DataError(f"Geography {geography.label} does not fit the data.", "Give one entry per record.")
    found = geography.cluster[fit.respondents.rows]
    known, cluster = found >= 0, cross(found)
    if geography.true_psu is None:
        known &= (np.bincount(cluster)[cluster] > 1) & (cluster.max() > 0)
        return NamedAreas(fit, cluster, np.where(known, cluster, -1))
    psu = cross(geography.true_psu[fit.respondents.rows])
    dominant = commonest(psu, cluster)
    nameable = np.bincount(cluster) >= np.minimum(NAMEABLE_RECORDS, np.bincount(psu)[dominant] / 2)
    units = slice(None) if fit.household is None else first_rows(cross(fit.household, cluster, psu))
    nameable &= _beyond_luck(cluster[units], psu[units], dominant)
    return NamedAreas(fit, psu, np.where(known & nameable[cluster], dominant[cluster], -1))


def _beyond_luck(cluster: IntArray, psu: IntArray, dominant: IntArray) -> BoolArray:
    """Say which clusters hold more of their dominant PSU than a binomial test allows, or are most of that PSU.

    Some PSU comes first in any cluster, so the p-value is multiplied by their number.
    """
    size, psu_size = np.bincount(cluster), np.bincount(psu)
    inside, whole = np.bincount(cluster, psu == dominant[cluster]), psu_size[dominant]
    p_value = scipy.special.bdtrc(inside - 1, size, whole / len(psu)) * len(psu_size)
    return (p_value < BY_LUCK) | ((2 * inside > np.maximum(size, whole)) & (size < len(psu)))


def _mean_weights(fit: RiskFit, area: IntArray, *, strata: bool) -> tuple[FloatArray, tuple[str, ...]]:
    """Return how many of its own people a record of each area stands for on average, and notes."""
    size = np.bincount(area)
    if strata or fit.psu_population is None:
        within = fit.weight if strata or fit.psu_probability is None else fit.weight * fit.psu_probability
        return np.bincount(area, within) / size, ()
    # Even a PSU that was taken with certainty has no more people than its weights add up to.
    stated, most = np.bincount(area, fit.psu_population) / size, np.bincount(area, fit.weight)
    n_above = int((stated > 2 * most).sum())
    note = f"In {counted(n_above, 'PSU')}, psu_population is far above the sum of the weights, which counts instead."
    return np.minimum(stated, most) / size, (note,) if n_above else ()
