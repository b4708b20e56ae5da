"""Weighting redone in every replicate: nonresponse, equal weights in households, poststratification, raking, GREG."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from sdcaudit.arrays import FloatArray
from sdcaudit.columns import identifier_codes, label_text
from sdcaudit.design import Replicates
from sdcaudit.errors import DataError, UsageError, counted
from sdcaudit.replication.flags import flag_values
from sdcaudit.replication.weighting.adjustments import (
    Step,
    adjust_for_nonresponse,
    calibrate_to_margins,
    equalise_households,
)
from sdcaudit.replication.weighting.calibration import Link
from sdcaudit.replication.weighting.margins import (
    Margin,
    categorical_margin,
    check_totals_are_used,
    regression_margins,
    term_columns,
    with_totals,
)
from sdcaudit.settings import ColumnList, Settings


class Weighting(Settings):
    """The weighting to redo in every replicate. The steps that are named run in the order of the fields."""

    naming_columns = ("columns",)

    respondent: str | None = Field(None, description="A 0/1 flag of response. Nonrespondents end with weight 0.")
    nonresponse: ColumnList = Field((), description="The columns whose crossing makes the nonresponse cells.")
    household: str | None = Field(None, description="A household id, unique in the file. Members get equal weights.")
    poststratify: ColumnList = Field((), description="The columns whose crossing makes the poststrata.")
    rake: ColumnList = Field((), description="The margins to rake on. Write a*b to cross two columns.")
    greg: ColumnList = Field(
        (), description="The variables of a linear calibration. Write factor(a) for numeric codes, a*b for a crossing."
    )
    bounds: tuple[float, float] | None = Field(
        None, description="For greg: the least and the greatest factor by which a weight may change."
    )
    totals: dict[str, float | dict[str, float]] = Field(
        {}, description="Control totals by margin and level. Without them, replicates meet the full sample's totals."
    )

    @field_validator("totals", mode="before")
    @classmethod
    def _spell_levels(cls, totals: Any) -> Any:
        if not isinstance(totals, Mapping):
            return totals
        return {
            name: {label_text(level): total for level, total in entry.items()} if hasattr(entry, "items") else entry
            for name, entry in totals.items()
        }

    @field_validator("bounds")
    @classmethod
    def _check_bounds(cls, bounds: tuple[float, float] | None) -> tuple[float, float] | None:
        if bounds is not None and not bounds[0] < 1 < bounds[1]:
            raise ValueError("Give a lower bound below 1 and an upper bound above 1, such as 0.3 and 3")
        return bounds

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that the weighting reads. There are none if it does nothing."""
        terms = [name for term in (*self.rake, *self.greg) for name in term_columns(term)]
        named = (self.respondent, *self.nonresponse, self.household, *self.poststratify, *terms)
        return tuple(dict.fromkeys(name for name in named if name))


@dataclass(frozen=True, eq=False)
class FittedWeighting:
    """The final full-sample weight, and the steps that led to it."""

    weight: FloatArray
    steps: tuple[Step, ...] = ()


def reweight(replicates: Replicates, data: pd.DataFrame, settings: Weighting) -> Replicates:
    """Weight the full sample and every replicate alike. The result's `weight` is the final weight."""
    return _run(replicates, data, settings)[0]


def fit_weighting(weight: FloatArray, data: pd.DataFrame, settings: Weighting | None) -> FittedWeighting:
    """Weight the full sample alone, keeping what a linearized variance needs to allow for it."""
    if settings is None:
        return FittedWeighting(weight)
    unit = np.zeros(len(weight), dtype=np.int64)
    no_replicates = Replicates(weight, weight, np.empty((1, 0)), unit, 1.0, np.empty(0), 0, "none")
    weighted, steps = _run(no_replicates, data, settings)
    return FittedWeighting(weighted.weight, steps)


def _run(replicates: Replicates, data: pd.DataFrame, settings: Weighting) -> tuple[Replicates, tuple[Step, ...]]:
    _check_options(settings)
    calibrations = _calibrations(data, settings)
    check_totals_are_used([margin for margins, _ in calibrations for margin in margins], settings.totals)
    steps, notes = [], []
    if settings.respondent:
        everyone = Margin("sample", np.zeros(len(data), dtype=np.int64), ("all",))
        classes = categorical_margin(data, settings.nonresponse) if settings.nonresponse else everyone
        replicates, step = adjust_for_nonresponse(replicates, classes, flag_values(data, settings.respondent))
        steps.append(step)
    household = identifier_codes(data, settings.household)[0] if settings.household else None
    if household is not None:
        replicates, step = equalise_households(replicates, household)
        steps.append(step)
        if changed := int((~np.isclose(replicates.weight, step.before, rtol=1e-9, atol=0)).sum()):
            notes.append(f"{counted(changed, 'record')} took the mean weight of their household.")
    for margins, link in calibrations:
        margins, reconciled = with_totals(margins, settings.totals, replicates.weight)
        replicates, step = calibrate_to_margins(replicates, margins, link, household)
        steps.append(step)
        notes += reconciled
    if settings.greg:
        notes += _check_signs(replicates)
    return replace(replicates, notes=(*replicates.notes, *notes)), tuple(steps)


def _check_options(settings: Weighting) -> None:
    if settings.nonresponse and not settings.respondent:
        raise UsageError("Nonresponse cells are named, but not who responded.", "Name the 0/1 column as respondent.")
    if settings.bounds and not settings.greg:
        raise UsageError("Bounds apply only to greg.", "Name the calibration variables under greg, or drop the bounds.")


def _calibrations(data: pd.DataFrame, settings: Weighting) -> list[tuple[list[Margin], Link]]:
    poststrata = [categorical_margin(data, settings.poststratify)] if settings.poststratify else []
    raked = [categorical_margin(data, term_columns(term)) for term in settings.rake]
    regressors = regression_margins(data, settings.greg, settings.totals) if settings.greg else []
    multiplicative, linear = Link(exponential=True), Link(False, *settings.bounds or ())
    plan = [(poststrata, multiplicative), (raked, multiplicative), (regressors, linear)]
    return [(margins, link) for margins, link in plan if margins]


def _check_signs(replicates: Replicates) -> list[str]:
    if negative := int((replicates.weight < 0).sum()):
        raise DataError(
            f"Linear calibration gives {counted(negative, 'record')} a negative full-sample weight.",
            "Give bounds, such as 0.3 and 3, or rake instead.",
        )
    if negative := int(
        ((replicates.factors.min(axis=1, initial=0) < 0)[replicates.unit] & (replicates.base != 0)).sum()
    ):
        return [f"Linear calibration gives {counted(negative, 'record')} a negative weight in some replicate."]
    return []
