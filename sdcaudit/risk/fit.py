"""The costly part of an assessment: the fitted keys, and the ways in which an intruder can match on them."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns import describe_rows, find_columns, identifier_codes
from sdcaudit.errors import DataError, counted
from sdcaudit.results import Progress, no_progress
from sdcaudit.risk.inputs import Keys, Weights, number_column, read_keys, scaled_weights
from sdcaudit.risk.model.estimate import RiskTotals
from sdcaudit.risk.model.key_fit import KeyFit, fit_keys
from sdcaudit.risk.respondents import Respondents, find_respondents
from sdcaudit.risk.settings import RiskSettings


@dataclass(frozen=True, eq=False, repr=False)
class RiskFit:
    """The fitted model of the keys. No masking changes it, so one fit serves every geography that is judged.

    `keys` are the released ones. Each of the `views` is one way to match on them: `national` takes them as they
    stand, and those in `guessed` add hidden values that the intruder has predicted. A record runs the highest of these
    risks. Every array has an entry for each of the `respondents`.
    """

    keys: Keys
    weight: FloatArray
    national: KeyFit
    household: IntArray | None
    psu_probability: FloatArray | None
    psu_population: FloatArray | None
    respondents: Respondents
    guessed: tuple[KeyFit, ...] = ()

    @property
    def views(self) -> tuple[KeyFit, ...]:
        return (self.national, *self.guessed)

    @cached_property
    def chances(self) -> FloatArray:
        """Each record's chance of being a population unique and of a correct match, in two rows."""
        return reduce(np.maximum, (view.chances for view in self.views))

    @cached_property
    def unique_chances(self) -> FloatArray:
        """What each record adds to τ1 and τ2, which count the sample uniques alone."""
        return reduce(np.maximum, (view.chances * view.is_unique for view in self.views))

    @cached_property
    def totals(self) -> RiskTotals:
        """The totals on the keys alone."""
        return RiskTotals.of(self.chances, self.unique_chances, [view.totals for view in self.views])


def fit_risk(
    data: pd.DataFrame,
    weights: Weights,
    settings: RiskSettings,
    rng: np.random.Generator,
    progress: Progress = no_progress,
    respondents: Respondents | None = None,
) -> RiskFit:
    """Fit the model of the keys, and gather what the geography figures need."""
    find_columns(data.columns, settings.columns)  # A misspelt name should not wait for the fit.
    respondents = respondents or find_respondents(data, settings)
    rows, weights = respondents.rows, respondents_weights(weights, respondents)
    keys = read_keys(respondents.of(data), settings)
    household = None if settings.household is None else identifier_codes(data, settings.household)[0][rows]
    probability = population = None
    if settings.psu_probability is not None:
        probability = _psu_column(data, settings.psu_probability, 1e-12, 1, "a probability above 0 and at most 1")[rows]
    if isinstance(settings.psu_population, str):
        population = _psu_column(data, settings.psu_population, 1, math.inf, "a number of people")[rows]
    elif settings.psu_population is not None:
        population = np.full(len(rows), settings.psu_population)
    national = fit_keys(keys, weights.modelled, rng, household=household, progress=progress)
    return RiskFit(keys, weights.modelled, national, household, probability, population, respondents)


def respondents_weights(weights: Weights, respondents: Respondents) -> Weights:
    """Return a weight for each respondent, from those of the rows."""
    size, n = weights.population_size, len(respondents.rows)
    if size is not None and size < n:
        raise DataError(
            f"The population size of {size:,.0f} is below the file's {counted(n, 'record')}.",
            "Give the number of people that the sample was drawn from.",
        )
    return weights if respondents.have_one_row else scaled_weights(respondents.mean(weights.stored), size)


def _psu_column(data: pd.DataFrame, name: str, least: float, most: float, meaning: str) -> FloatArray:
    values = number_column(data, name)
    bad = ~((values >= least) & (values <= most))
    if bad.any():
        raise DataError(
            f"Column {name} has {counted(int(bad.sum()), 'value')} missing or out of range ({describe_rows(bad)}).",
            f"Give every record {meaning} there.",
        )
    return values
