"""Weighting redone in every replicate: nonresponse, equal weights in households, calibration, a second phase."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns import identifier_codes
from sdcaudit.design import Design, Replicates
from sdcaudit.errors import DataError, counted
from sdcaudit.replication.flags import flag_values
from sdcaudit.replication.weighting.adjustments import calibrate_to_margins, equalise_households
from sdcaudit.replication.weighting.calibration import CalibrationFunction
from sdcaudit.replication.weighting.margins import (
    Margin,
    categorical_margin,
    everyone,
    given_total,
    regression_margins,
    term_columns,
)
from sdcaudit.replication.weighting.propensity import Response
from sdcaudit.replication.weighting.settings import Weighting as Weighting
from sdcaudit.replication.weighting.steps import WeightingStep
from sdcaudit.replication.weighting.subsamples import adjust_for_nonresponse, second_phase
from sdcaudit.replication.weighting.totals import check_totals_are_used, with_totals


@dataclass(frozen=True, eq=False)
class FittedWeighting:
    """The final full-sample weight, the steps that led to it, and notes on them.

    `phase2_strata` counts the strata of a second phase, if there is one.
    """

    weight: FloatArray
    steps: tuple[WeightingStep, ...] = ()
    notes: tuple[str, ...] = ()
    phase2_strata: int = 0

    def limit_df(self, df: int, psu: IntArray) -> int:
        """Lower the first phase's `df` to the second's: its records less its strata, and its PSUs less one."""
        if not self.phase2_strata:
            return df
        drawn = psu[self.weight != 0]
        return max(1, min(df, len(drawn) - self.phase2_strata, len(np.unique(drawn)) - 1))

    def then(self, step: WeightingStep, *notes: str) -> "FittedWeighting":
        """Return the weighting with one more step."""
        if negative := int((step.after < 0).sum()):
            raise DataError(
                f"Linear calibration gives {counted(negative, 'record')} a negative full-sample weight.",
                "Give bounds, such as 0.3 and 3, or rake instead.",
            )
        return FittedWeighting(step.after, (*self.steps, step), (*self.notes, *notes))

    def linearize(self, scores: FloatArray) -> FloatArray:
        """Turn records × figures scores w·z under the final weight into scores that allow for every step."""
        for step in reversed(self.steps):
            scores = step.linearize(scores, step.cell, step.before)
        return scores


def reweight(replicates: Replicates, data: pd.DataFrame, settings: Weighting) -> Replicates:
    """Weight the full sample and every replicate alike. The result's `weight` is the final weight."""
    fitted, passed = fit_weighting(replicates.weight, data, settings), replicates.factors
    replicates = replace(replicates, df=fitted.limit_df(replicates.df, replicates.unit))
    for step in fitted.steps:
        is_own_copy = replicates.factors is not passed
        replicates = step.repeat(replicates, is_own_copy)
    notes = [*replicates.notes, *fitted.notes]
    if (settings.greg or settings.phase2_greg) and (negative := count_negative(replicates)):
        notes.append(f"Linear calibration gives {counted(negative, 'record')} a negative weight in some replicate.")
    return replace(replicates, notes=tuple(notes))


def carry_over(replicates: Replicates, weight: FloatArray, data: pd.DataFrame, settings: Weighting) -> Replicates:
    """Apply the factors, before any weighting, to another final weight, and calibrate them to its own totals."""
    return reweight(replace(replicates, weight=weight, base=weight, notes=()), data, own_calibration(settings))


def own_calibration(settings: Weighting) -> Weighting:
    """Return the calibration steps alone, without totals, which leave a full weight as it is."""
    # Totals by level mark a numeric column as codes, and it stays so without them.
    coded = [term for term in settings.greg if isinstance(given_total(settings.totals, term), dict)]
    greg = tuple(f"factor({term})" if term in coded else term for term in settings.greg)
    bounds = settings.bounds if greg else None
    return Weighting(poststratify=settings.poststratify, rake=settings.rake, greg=greg, bounds=bounds)


def allow_for_second_phase(design: Design, data: pd.DataFrame, settings: Weighting | None) -> Design:
    """Multiply each stratum's sampling fraction by its subsampling rate.

    The first phase's fraction alone would shrink the second phase's variance too, to nothing in a take-all stratum.
    The rate is averaged by squared weight, as variance is.
    """
    if settings is None or not settings.phase2 or not design.fraction.any():
        return design
    step = fit_weighting(design.weight, data, settings).steps[-1]
    both, squares = (np.bincount(design.stratum, weight * step.after) for weight in (step.before, step.after))
    can_vary = (squares > 0) & ((design.psus_per_stratum > 1) | (design.fraction < 1))
    rate = np.divide(both, squares, out=np.ones(design.n_strata), where=can_vary)
    return replace(design, fraction=design.fraction * np.minimum(rate, 1))


def count_negative(replicates: Replicates) -> int:
    """Count the records that have a negative weight in some replicate."""
    return int(((replicates.factors.min(axis=1) < 0)[replicates.unit] & (replicates.base != 0)).sum())


def fit_weighting(weight: FloatArray, data: pd.DataFrame, settings: Weighting | None) -> FittedWeighting:
    """Weight the full sample alone, keeping what replicates and a linearized variance need to allow for it."""
    fitted = FittedWeighting(weight)
    if settings is None:
        return fitted
    settings.check()
    if settings.respondent:
        responded = flag_values(data, settings.respondent, needed=weight != 0)
        if settings.propensity:
            step = Response.read(data, settings.propensity, weight, responded).step(settings.propensity_method)
        else:
            step = adjust_for_nonresponse(weight, [_classes(data, settings.nonresponse)], responded)
        fitted = fitted.then(step)
    fitted = _calibrate(fitted, data, settings)
    if settings.phase2:
        is_drawn, terms = flag_values(data, settings.phase2, needed=fitted.weight != 0), settings.phase2_greg
        regressors, notes = regression_margins(data, terms, {}, fitted.weight) if terms else ([], [])
        strata = _classes(data, settings.phase2_strata)
        fitted = fitted.then(second_phase(fitted.weight, strata, regressors, _linear(settings), is_drawn), *notes)
        fitted = replace(fitted, phase2_strata=len(np.unique(strata.level[fitted.weight != 0])))
    return fitted


def _calibrate(fitted: FittedWeighting, data: pd.DataFrame, settings: Weighting) -> FittedWeighting:
    household = identifier_codes(data, settings.household)[0] if settings.household else None
    notes = []
    if household is not None:
        step = equalise_households(fitted.weight, household)
        if changed := int((~np.isclose(step.after, step.before, rtol=1e-9, atol=0)).sum()):
            notes.append(f"{counted(changed, 'record')} took the mean weight of their household.")
        fitted = fitted.then(step, *notes)
    poststrata = [categorical_margin(data, settings.poststratify)] if settings.poststratify else []
    raked = [categorical_margin(data, term_columns(term)) for term in settings.rake]
    terms, totals = settings.greg, settings.totals
    regressors, notes = regression_margins(data, terms, totals, fitted.weight) if terms else ([], [])
    check_totals_are_used([*poststrata, *raked, *regressors], totals)
    for name, margins, link in (
        ("Poststratification", poststrata, CalibrationFunction("exponential")),
        ("Raking", raked, CalibrationFunction("exponential")),
        ("Linear calibration", regressors, _linear(settings)),
    ):
        if margins:
            margins, changes = with_totals(margins, totals, fitted.weight)
            fitted = fitted.then(calibrate_to_margins(name, fitted.weight, margins, link, household), *changes)
    return replace(fitted, notes=(*fitted.notes, *notes))


def _classes(data: pd.DataFrame, names: tuple[str, ...]) -> Margin:
    return categorical_margin(data, names) if names else replace(everyone(len(data), "sample"), labels=("all",))


def _linear(settings: Weighting) -> CalibrationFunction:
    return CalibrationFunction("linear", *settings.bounds or ())
