"""The costly part of an assessment: the model of the keys, and the ways in which an intruder can match on them."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns import describe_rows, find_columns, identifier_codes
from sdcaudit.errors import DataError, counted
from sdcaudit.results import Progress, no_progress
from sdcaudit.risk.coding import number_column
from sdcaudit.risk.keys import Keys, read_keys
from sdcaudit.risk.model.estimate import RiskTotals
from sdcaudit.risk.model.matching import KeyMatching, fit_keys
from sdcaudit.risk.respondents import Respondents, find_respondents
from sdcaudit.risk.settings import RiskSettings
from sdcaudit.risk.weights import read_weights


@dataclass(frozen=True, eq=False, repr=False)
class RiskFit:
    """The fitted model of the released `keys`. No masking changes it, so one fit serves every geography.

    An intruder can match on the keys as they are `shown`, or add hidden values that it has `predicted`. A record runs
    the highest of these risks. Every array has an entry for each of the `respondents`.
    """

    settings: RiskSettings
    respondents: Respondents
    keys: Keys
    weight: FloatArray
    household: IntArray | None
    psu_probability: FloatArray | None
    psu_population: FloatArray | None
    shown: KeyMatching
    predicted: tuple[KeyMatching, ...] = ()

    @property
    def matchings(self) -> tuple[KeyMatching, ...]:
        return (self.shown, *self.predicted)

    @cached_property
    def chances(self) -> FloatArray:
        """Each record's chance of being a population unique and of a correct match, in two rows."""
        return reduce(np.maximum, (each.chances for each in self.matchings))

    @cached_property
    def unique_chances(self) -> FloatArray:
        """What each record adds to τ1 and τ2, which count the sample uniques alone."""
        return reduce(np.maximum, (each.chances * each.is_unique for each in self.matchings))

    @cached_property
    def totals(self) -> RiskTotals:
        """The totals on the keys alone."""
        return RiskTotals.combined(self.chances, self.unique_chances, [each.totals for each in self.matchings])


def fit_risk(
    data: pd.DataFrame,
    weight_name: str,
    settings: RiskSettings,
    rng: np.random.Generator,
    progress: Progress = no_progress,
    respondents: Respondents | None = None,
) -> RiskFit:
    """Fit the model of the keys, and gather what the geography figures need."""
    find_columns(data.columns, settings.columns)  # A misspelt name should not wait for the fit.
    respondents = respondents or find_respondents(data, settings)
    weight = read_weights(data, weight_name, settings.population_size, respondents).modelled
    keys, rows = read_keys(respondents.of(data), settings), respondents.rows
    household = None if settings.household is None else identifier_codes(data, settings.household)[0][rows]
    probability = population = None
    if settings.psu_probability is not None:
        probability = _psu_column(data, settings.psu_probability, 1e-12, 1, "a probability above 0 and at most 1")[rows]
    if isinstance(settings.psu_population, str):
        population = _psu_column(data, settings.psu_population, 1, math.inf, "a number of people")[rows]
    elif settings.psu_population is not None:
        population = np.full(len(rows), settings.psu_population)
    shown = fit_keys(keys, weight, rng, household=household, progress=progress)
    return RiskFit(settings, respondents, keys, weight, household, probability, population, shown)


def _psu_column(data: pd.DataFrame, name: str, least: float, most: float, meaning: str) -> FloatArray:
    values = number_column(data, name)
    bad = ~((values >= least) & (values <= most))
    if bad.any():
        raise DataError(
            f"Column {name} has {counted(int(bad.sum()), 'value')} missing or out of range ({describe_rows(bad)}).",
            f"Give every record {meaning} there.",
        )
    return values
