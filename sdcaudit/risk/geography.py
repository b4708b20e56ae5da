"""What replicate weights add to the risk: an intruder who can name a recovered cluster's area gains a key.

The intruder looks for each record's key values among the people who live in the area that it is placed in. Where the
record does not come from that area, only the risk on the keys alone is left.
"""

from bisect import bisect_left
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.results import NOT_IN_JSON
from sdcaudit.risk.fit import RiskFit
from sdcaudit.risk.model.areas import ShownInAreas, area_model, as_shown
from sdcaudit.risk.model.estimate import Estimate
from sdcaudit.risk.naming import Geography, name_areas

__all__ = ["KEYS_ALONE", "Geography", "GeographyRisk", "geography_risk", "geography_table", "keys_alone_risk"]

KEYS_ALONE = "Keys alone"
ASSUMED_PSU_PROBABILITY = 0.001
"""The chance with which a PSU is taken to have been drawn, where the plan gives none and no clusters were recovered."""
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
    were not known and the true figures are higher. `least_population` is set by `under`. A figure that
    `assumes_psu_sizes` rests on `ASSUMED_PSU_PROBABILITY` instead, and has the lower bound as `unassumed`.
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
    assumes_psu_sizes: bool = False
    areas: "NamedAreas | None" = field(default=None, repr=False, compare=False, metadata=NOT_IN_JSON)
    unassumed: "GeographyRisk | None" = field(default=None, repr=False, compare=False, metadata=NOT_IN_JSON)

    def under(self, max_match_rate: float) -> "GeographyRisk":
        """Add to a lower bound the number of people a PSU from which `all_high` is within a policy's limit.

        It is 0 if any number will do, and None if none will. An assumed size that breaks the limit is no ground for
        changing data, so the lower bound then takes its place, and the owner is asked for the sizes.
        """
        allowed = max_match_rate * self.n_records
        if self.unassumed and self.all_high > allowed:
            return self.unassumed.under(max_match_rate)
        least = self.areas.least_population(allowed) if self.areas and self.all_high <= allowed else None
        return replace(self, least_population=least)


@dataclass(eq=False, repr=False)
class NamedAreas:
    """Per record: its true `area`, the one that the intruder has `named` (or −1), and the chance of `being_in` it."""

    fit: RiskFit
    area: IntArray
    named: IntArray
    being_in: FloatArray
    _by_population: dict[int, Estimate] = field(default_factory=dict, init=False)

    @cached_property
    def models(self) -> list[ShownInAreas]:
        fit = self.fit
        return [as_shown(view, area_model(view.base, self.area, fit.weight, fit.household)) for view in fit.views]

    @cached_property
    def unique(self) -> list[BoolArray]:
        """For each view of the keys, the records that are unique among those placed in their area."""
        return [view.alone_within(self.named + 1) & (self.named >= 0) for view in self.fit.views]

    def among_uniques(self, mean_weight: FloatArray) -> tuple[float, Estimate]:
        """Return τ1 and τ2, for areas whose records stand for so many of their people on average."""
        return self._totals(mean_weight, self.unique, self.fit.unique_chances, self.fit.among_uniques[1])

    def among_all(self, mean_weight: FloatArray) -> Estimate:
        """Return the expected correct matches over every record."""
        placed = [self.named >= 0] * len(self.fit.views)
        return self._totals(mean_weight, placed, self.fit.chances, self.fit.all_matches)[1]

    def least_population(self, allowed: float) -> int | None:
        """Return the least round population of a PSU at which the matches' interval is within `allowed`."""
        too_few, enough, people, n_tries = -1, len(ROUND_POPULATIONS), 10_000.0, 0
        while enough - too_few > 1:
            place = int(np.clip(bisect_left(ROUND_POPULATIONS, people), too_few + 1, enough - 1))
            people = ROUND_POPULATIONS[place]
            if place not in self._by_population:
                self._by_population[place] = self.among_all(people / np.bincount(self.area))
            high = self._by_population[place].high
            too_few, enough = (too_few, place) if high <= allowed else (place, enough)
            # Matches fall about as 1 over the population. Where a few such guesses do not settle it, halve the range.
            n_tries += 1
            people = people * high / max(allowed, 1e-12) if n_tries < 4 else ROUND_POPULATIONS[(too_few + enough) // 2]
        return ROUND_POPULATIONS[enough] if enough < len(ROUND_POPULATIONS) else None

    def _totals(
        self, mean_weight: FloatArray, counted: list[BoolArray], before: FloatArray, on_keys: Estimate
    ) -> tuple[float, Estimate]:
        """Raise the `counted` records' chances from those on the keys alone. The largest part lends its interval."""
        best, largest = before.copy(), on_keys
        for view, model, is_counted in zip(self.fit.views, self.models, counted, strict=True):
            rows = np.flatnonzero(is_counted * self.being_in * view.right)
            cells, cell = np.unique(model.cell[rows], return_inverse=True)
            table = model.table(mean_weight).take(cells)
            gain = np.maximum(np.array(table.chances)[:, cell] * view.right[rows] - before[:, rows], 0)
            best[:, rows] = np.maximum(best[:, rows], before[:, rows] + self.being_in[rows] * gain)
            largest = max(largest, table.totals(cell, np.random.default_rng(view.base.seed))[1], key=lambda e: e.value)
        return float(best[0].sum()), largest.at(float(best[1].sum()))


def keys_alone_risk(fit: RiskFit) -> GeographyRisk:
    """Return the risk without geography, in the form of the others."""
    uniques, matches = fit.among_uniques
    return GeographyRisk(
        label=KEYS_ALONE,
        sample_uniques=int((fit.national.tried & (fit.national.right > 0)).sum()),
        population_uniques=uniques.value,
        in_named_area=0.0,
        lower_bound=False,
        n_records=len(fit.weight),
        **_match_fields(matches, fit.all_matches),
    )


def geography_risk(fit: RiskFit, geography: Geography) -> GeographyRisk:
    """Return the risk from an intruder who knows the keys and names the area of each cluster."""
    areas = NamedAreas(fit, *name_areas(geography, fit.respondents, fit.household))
    if not areas.being_in.any():
        return replace(keys_alone_risk(fit), label=geography.label)
    mean_weight = _mean_weights(fit, areas.area, strata=geography.strata)
    lacks_sizes = fit.psu_probability is None and fit.psu_population is None and not geography.strata

    def risk_at(people: FloatArray) -> GeographyRisk:
        uniques, matches = areas.among_uniques(people)
        return GeographyRisk(
            label=geography.label,
            sample_uniques=int(((areas.unique[0] | fit.national.tried) & (fit.national.right > 0)).sum()),
            population_uniques=uniques,
            in_named_area=float(areas.being_in.mean()),
            lower_bound=False,
            n_records=len(fit.weight),
            **_match_fields(matches, areas.among_all(people)),
        )

    if not lacks_sizes:
        return risk_at(mean_weight)
    bound = replace(risk_at(mean_weight), lower_bound=True, areas=areas)
    if not geography.are_guesses:
        return bound
    assumed = risk_at(np.maximum(mean_weight * ASSUMED_PSU_PROBABILITY, 1))
    return replace(assumed, assumes_psu_sizes=True, unassumed=bound)


def geography_table(risks: tuple[GeographyRisk, ...]) -> pd.DataFrame:
    """Return a row for each geography."""
    return pd.DataFrame([{each.name: getattr(risk, each.name) for each in fields(risk) if each.repr} for risk in risks])


def _match_fields(uniques: Estimate, every: Estimate) -> dict[str, Any]:
    return {
        "expected_matches": uniques.value,
        "low": uniques.low,
        "high": uniques.high,
        "all_matches": every.value,
        "all_low": every.low,
        "all_high": every.high,
    }


def _mean_weights(fit: RiskFit, area: IntArray, *, strata: bool) -> FloatArray:
    """Return how many of its own people a record of each area stands for, on average."""
    size = np.bincount(area)
    if fit.psu_population is not None and not strata:
        return np.bincount(area, fit.psu_population) / size**2
    return np.bincount(area, fit.weight * (1 if strata or fit.psu_probability is None else fit.psu_probability)) / size
