"""The weights as the risk measures need them: numbers of people, one for each respondent."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.columns import full_weight
from sdcaudit.errors import DataError, counted
from sdcaudit.risk.respondents import Respondents

# No country has more people, and hardly any survey a larger mean weight.
LARGEST_POPULATION, LARGEST_MEAN_WEIGHT = 1.5e9, 5e5


@dataclass(frozen=True, eq=False)
class Weights:
    """`given` is the file's weight on the population's scale. `modelled` has the same total, and no value below 1."""

    given: FloatArray
    modelled: FloatArray
    notes: tuple[str, ...]

    @cached_property
    def typical(self) -> float:
        """The weight that stands in for a weight of zero."""
        return float(np.median(self.modelled))


def read_weights(
    data: pd.DataFrame, name: str, population_size: float | None, respondents: Respondents | None = None
) -> Weights:
    """Return a weight for each row, or the mean of each of the `respondents`, scaled to the population if it is given.

    Without a population, weights that cannot be numbers of people are refused.
    """
    given, notes = full_weight(data, name), []
    if population_size is None:
        _refuse_normalised(given, name)
        _refuse_inflated(given, name)
    if respondents is not None:
        given = respondents.mean(given)
        if population_size is not None and population_size < len(given):
            raise DataError(
                f"The population size of {population_size:,.0f} is below the file's {counted(len(given), 'record')}.",
                "Give the number of people that the sample was drawn from.",
            )
    if population_size is not None:
        notes.append(f"The weights were scaled from a total of {given.sum():,.0f} to {population_size:,.0f}.")
        given = given * (population_size / given.sum())

    zero = given == 0
    modelled = given
    if zero.any():
        modelled = np.where(zero, np.median(given[~zero]), given)
        modelled *= given.sum() / modelled.sum()
        notes.append(
            f"Zero weight: {counted(int(zero.sum()), 'record')}. They are in the file, so they count in fk and add "
            "nothing to Fk. Where a risk needs their weight, they take the median weight."
        )
    small = int((given[~zero] < 1 - 1e-9).sum())
    if small:
        notes.append(
            f"Weight below 1: {counted(small, 'record')}. Such a weight is not a population weight, since a "
            "respondent stands for at least one person; no population count is taken to be below its sample count."
        )
    return Weights(given, np.maximum(modelled, 1.0), tuple(notes))


def _refuse_inflated(weight: FloatArray, name: str) -> None:
    if weight.sum() > LARGEST_POPULATION or weight.mean() > LARGEST_MEAN_WEIGHT:
        raise DataError(
            f"By weight column {name}, {counted(len(weight), 'record')} stand for {weight.sum():,.0f} people. The "
            "weight may have implied decimals, and in so large a population nobody would seem to be at risk.",
            "Give --population-size (population_size in a plan), even if it is this very number.",
        )


def _refuse_normalised(weight: FloatArray, name: str) -> None:
    positive = weight[weight > 0]
    # A part of a normalised file has a mean somewhat off 1, but still many weights below it.
    if positive.mean() < 1.05 or abs(weight.mean() - 1) < 0.001 or (positive < 1).mean() > 0.25:
        raise DataError(
            f"Weight column {name} has a mean of {weight.mean():.3g}, so it looks normalised and does not count "
            "people. Risk depends on how many people each record stands for.",
            "Give --population-size (population_size in a plan), or a weight that adds up to the population. "
            f"For a census, the population size is the number of records, {len(weight)}.",
        )
