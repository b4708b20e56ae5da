"""What replicate weights add to the risk: an intruder who can name a recovered cluster's area gains a key.

The intruder looks for each record's key values among the people who live in the area that it is placed in. Where the
record does not come from that area, only the risk on the keys alone is left.
"""

from bisect import bisect_left
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross, first_rows
from sdcaudit.errors import counted
from sdcaudit.results import NOT_IN_JSON
from sdcaudit.risk.fit import RiskFit
from sdcaudit.risk.model.areas import ShownInAreas, area_model, as_shown
from sdcaudit.risk.model.estimate import Estimate, RiskTotals
from sdcaudit.risk.naming import Geography, name_areas

__all__ = ["KEYS_ALONE", "Geography", "GeographyRisk", "geography_risk", "geography_table", "keys_alone_risk"]

KEYS_ALONE = "Keys alone"
_FAR_ABOVE = 2
ROUND_POPULATIONS = [
    0,
    *(digits * 10**zeros for zeros in range(8) for digits in (10, 12, 15, 20, 25, 30, 40, 50, 60, 80)),
]


@dataclass(frozen=True)
class GeographyRisk:
    """The risk under one geography.

    `expected_matches` is τ2, the correct matches among the unique records, with the 95% interval `low` to `high`.
    `all_matches` counts every record, with the interval `all_low` to `all_high`; a policy judges this figure.
    `in_named_area` is the share of records that the intruder places rightly. With `lower_bound`, the PSUs' populations
    were not known and the true figures are higher. `least_population` is set by `under`.
    """

    label: str
    sample_uniques: int
    population_uniques: float
    expected_matches: float
    low: float
    high: float
    in_named_area: float
    lower_bound: bool
    n_records: int
    least_population: int | None = None
    all_matches: float = 0.0
    all_low: float = 0.0
    all_high: float = 0.0
    areas: "NamedAreas | None" = field(default=None, repr=False, compare=False, metadata=NOT_IN_JSON)
    notes: tuple[str, ...] = field(default=(), repr=False, metadata=NOT_IN_JSON)

    def under(self, max_match_rate: float) -> "GeographyRisk":
        """Add to a lower bound the number of people a PSU from which `all_high` is within a policy's limit.

        It is 0 if any number will do, and None if none will.
        """
        allowed = max_match_rate * self.n_records
        least = self.areas.least_population(allowed) if self.areas and self.all_high <= allowed else None
        return replace(self, least_population=least)


@dataclass(eq=False, repr=False)
class NamedAreas:
    """Per record: its true `area`, and the one that the intruder has `named`, or −1."""

    fit: RiskFit
    area: IntArray
    named: IntArray
    _by_population: dict[int, Estimate] = field(default_factory=dict, init=False)

    @cached_property
    def is_placed(self) -> BoolArray:
        return np.asarray(self.named == self.area)

    @cached_property
    def models(self) -> list[ShownInAreas]:
        fit = self.fit
        return [as_shown(view, area_model(view.base, self.area, fit.weight, fit.household)) for view in fit.views]

    @cached_property
    def is_unique(self) -> list[BoolArray]:
        """For each view of the keys, the records that are unique among those said to be in their area."""
        return [view.alone_within(self.named + 1) & (self.named >= 0) for view in self.fit.views]

    def totals(self, mean_weight: FloatArray) -> RiskTotals:
        """Return the totals for areas whose records stand for so many of their people on average."""
        fit = self.fit
        chances, unique_chances, parts = fit.chances.copy(), fit.unique_chances.copy(), [fit.totals]
        for view, model, is_unique in zip(fit.views, self.models, self.is_unique, strict=True):
            rows = np.flatnonzero(self.is_placed & (view.right > 0))
            cell = cross(model.cell[rows])
            table = model.table(mean_weight).take(model.cell[rows[first_rows(cell)]])
            for every, unique, local in zip(chances, unique_chances, table.chances, strict=True):
                local = local[cell] * view.right[rows]
                every[rows] = np.maximum(every[rows], local)
                unique[rows] = np.maximum(unique[rows], local * is_unique[rows])
            parts.append(table.totals(cell, is_unique[rows], np.random.default_rng(view.base.seed)))
        return RiskTotals.of(chances, unique_chances, parts)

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
    return _figures(KEYS_ALONE, fit, fit.totals, fit.national.is_unique)


def geography_risk(fit: RiskFit, geography: Geography) -> GeographyRisk:
    """Return the risk from an intruder who knows the keys and names the area of each cluster."""
    areas = NamedAreas(fit, *name_areas(geography, fit.respondents, fit.household))
    if not areas.is_placed.any():
        return replace(keys_alone_risk(fit), label=geography.label)
    mean_weight, notes = _mean_weights(fit, areas.area, strata=geography.strata)
    lacks_sizes = fit.psu_probability is None and fit.psu_population is None and not geography.strata
    return replace(
        _figures(geography.label, fit, areas.totals(mean_weight), areas.is_unique[0] | fit.national.is_unique),
        in_named_area=float(areas.is_placed.mean()),
        lower_bound=lacks_sizes,
        areas=areas if lacks_sizes else None,
        notes=tuple(notes),
    )


def geography_table(risks: tuple[GeographyRisk, ...]) -> pd.DataFrame:
    """Return a row for each geography."""
    return pd.DataFrame([{each.name: getattr(risk, each.name) for each in fields(risk) if each.repr} for risk in risks])


def _figures(label: str, fit: RiskFit, totals: RiskTotals, is_unique: BoolArray) -> GeographyRisk:
    return GeographyRisk(
        label=label,
        sample_uniques=int((is_unique & (fit.national.right > 0)).sum()),
        population_uniques=totals.population_uniques.value,
        expected_matches=totals.unique_matches.value,
        low=totals.unique_matches.low,
        high=totals.unique_matches.high,
        in_named_area=0.0,
        lower_bound=False,
        n_records=len(fit.weight),
        all_matches=totals.all_matches.value,
        all_low=totals.all_matches.low,
        all_high=totals.all_matches.high,
    )


def _mean_weights(fit: RiskFit, area: IntArray, *, strata: bool) -> tuple[FloatArray, list[str]]:
    """Return how many of its own people a record of each area stands for on average, and notes."""
    size = np.bincount(area)
    if strata or fit.psu_population is None:
        within = fit.weight if strata or fit.psu_probability is None else fit.weight * fit.psu_probability
        return np.bincount(area, within) / size, []
    # Even a PSU that was taken with certainty has no more people than its weights add up to.
    stated, most = np.bincount(area, fit.psu_population) / size, np.bincount(area, fit.weight)
    n_above = int((stated > _FAR_ABOVE * most).sum())
    note = f"In {counted(n_above, 'PSU')}, psu_population is far above the sum of the weights, which counts instead."
    return np.minimum(stated, most) / size, [note] if n_above else []
