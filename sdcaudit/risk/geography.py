"""What replicate weights add to the risk: an intruder who can name a recovered cluster's area gains a key.

The intruder takes each record that is unique among those placed in one area, and looks for its key values among the
people who live there. Where the record does not come from that area, only the risk on the keys alone is left.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.risk.fit import RiskFit
from sdcaudit.risk.model.areas import area_model, as_shown
from sdcaudit.risk.model.estimate import Estimate, Table
from sdcaudit.risk.naming import Geography, name_areas

__all__ = ["KEYS_ALONE", "Geography", "GeographyRisk", "geography_risk", "keys_alone_risk", "keys_alone_totals"]

KEYS_ALONE = "Keys alone"
ROUND_POPULATIONS = [
    0,
    *(digits * 10**zeros for zeros in range(8) for digits in (10, 12, 15, 20, 25, 30, 40, 50, 60, 80)),
]


@dataclass(frozen=True)
class GeographyRisk:
    """The risk under one geography. `low` and `high` are the 95% interval of `expected_matches`.

    `in_named_area` is the share of records that the intruder places rightly. With `lower_bound`, the PSUs' populations
    were not known and the true figures are higher. Then `least_population` is the number of people a PSU from which
    `high` is within the policy's limit: 0 if any number will do, and None if none will.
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


def keys_alone_totals(fit: RiskFit) -> tuple[Estimate, Estimate]:
    """Return τ1 and τ2 without geography."""
    uniques, matches = (
        max((view.totals[tau] for view in fit.views), key=lambda each: each.value).at(float(chances.sum()))
        for tau, chances in enumerate(_keys_alone_chances(fit))
    )
    return Estimate(uniques.value, float(np.floor(uniques.low)), float(np.ceil(uniques.high))), matches


def keys_alone_risk(fit: RiskFit) -> GeographyRisk:
    """Return the risk without geography, in the form of the others."""
    uniques, matches = keys_alone_totals(fit)
    n_uniques = int((fit.national.tried & (fit.national.right > 0)).sum())
    figures = (uniques.value, matches.value, matches.low, matches.high)
    return GeographyRisk(KEYS_ALONE, n_uniques, *figures, 0.0, False, len(fit.weight))


def geography_risk(fit: RiskFit, geography: Geography) -> GeographyRisk:
    """Return the risk from an intruder who knows the keys and names the area of each cluster."""
    area, named, in_area = name_areas(geography, len(fit.weight), fit.household)
    alone = replace(keys_alone_risk(fit), label=geography.label)
    if not in_area.any():
        return alone
    placed = [view.alone_within(named + 1) & (named >= 0) for view in fit.views]
    models = [area_model(view.base, area, fit.weight, fit.household) for view in fit.views]
    before, n_in_area = _keys_alone_chances(fit), np.bincount(area)

    def totals(mean_weight: FloatArray, *, with_interval: bool = True) -> tuple[float, Estimate]:
        best, largest = before.copy(), Estimate(alone.expected_matches, alone.low, alone.high)
        for view, model, tried in zip(fit.views, models, placed, strict=True):
            cell, table = as_shown(view, model, model.table(mean_weight))
            rows = np.flatnonzero(tried * in_area * view.right)
            table = table.take(cell[rows])
            gain = np.maximum(np.array(table.chances) * view.right[rows] - before[:, rows], 0)
            best[:, rows] = np.maximum(best[:, rows], before[:, rows] + in_area[rows] * gain)
            if with_interval:
                largest = max(largest, _matches(table, model.seed), key=lambda each: each.value)
        return float(best[0].sum()), largest.at(float(best[1].sum()))

    uniques, matches = totals(_mean_weights(fit, area, strata=geography.strata))
    lower_bound = fit.psu_probability is None and fit.psu_population is None and not geography.strata
    least = None
    if lower_bound and geography.allowed_rate is not None and matches.high <= geography.allowed_rate * len(area):
        least = _least_population(
            lambda people, whole: totals(people / n_in_area, with_interval=whole)[1],
            geography.allowed_rate * len(area),
        )
    n_uniques = int(((placed[0] | fit.national.tried) & (fit.national.right > 0)).sum())
    figures = (uniques, matches.value, matches.low, matches.high, float(in_area.mean()))
    return GeographyRisk(geography.label, n_uniques, *figures, lower_bound, len(area), least)


def _keys_alone_chances(fit: RiskFit) -> FloatArray:
    """Return what each record adds to τ1 and τ2, in two rows."""
    return np.maximum.reduce([view.chances() * view.tried for view in fit.views])


def _matches(table: Table, seed: int) -> Estimate:
    return table.totals(np.ones(len(table.fk), dtype=bool), np.random.default_rng(seed))[1]


def _mean_weights(fit: RiskFit, area: IntArray, *, strata: bool) -> FloatArray:
    """Return how many of its own people a record of each area stands for, on average."""
    size = np.bincount(area)
    if fit.psu_population is not None and not strata:
        return np.bincount(area, fit.psu_population) / size**2
    return np.bincount(area, fit.weight * (1 if strata or fit.psu_probability is None else fit.psu_probability)) / size


def _least_population(matches: Callable[[int, bool], Estimate], allowed: float) -> int | None:
    """Return the least round population at which the matches, and then their interval too, are within the limit."""
    start = bisect_left(ROUND_POPULATIONS, True, key=lambda people: matches(people, False).value <= allowed)
    return next((people for people in ROUND_POPULATIONS[start:] if matches(people, True).high <= allowed), None)
