"""Risk after protection. The population keeps its true values, so the model is theirs; the release says what is shown.

A suppressed value widens the search for its record. A record with a changed value (PRAM) is matched to the wrong
people. A value that the intruder predicts from the rest of the release protects nobody.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray
from sdcaudit.risk.cells import varies
from sdcaudit.risk.fit import RiskFit
from sdcaudit.risk.keys import Keys, read_keys
from sdcaudit.risk.model.matching import KeyModel, fit_keys, match_on


def as_released(fit: RiskFit, released: pd.DataFrame) -> RiskFit:
    """Return the fit for a release in which some of the fitted key values are blanked or changed."""
    model, keys = fit.shown.model, read_keys(fit.respondents.of(released), fit.settings)
    hidden, wrong = _hidden_and_wrong(model.keys, keys)
    return replace(fit, keys=keys, shown=match_on(model, hidden, np.where(wrong.any(axis=0), 0.0, 1.0)), predicted=())


def with_predictions(fit: RiskFit, original: pd.DataFrame, chances: Mapping[str, FloatArray]) -> RiskFit:
    """Add the intruder who predicts the `original` values of some keys, and is right with the given `chances`.

    It either trusts every prediction, or only those that are more likely right than wrong.
    """
    rows = [row for row, name in enumerate(fit.keys.names) if name in chances]
    if not rows:
        return fit
    model = _finest_model(fit, read_keys(fit.respondents.of(original), fit.settings), rows)
    hidden, wrong = _hidden_and_wrong(model.keys, fit.keys)
    chance = 1.0 - wrong
    predicted = np.zeros_like(hidden)
    for row in rows:
        true, coarse = model.keys.codes[row], fit.shown.model.keys.codes[row]
        # A value that names its own interval is no better known than the others in it.
        merged = varies(true, coarse)
        predicted[row] = (hidden[row] | wrong[row] | merged) & (true > 0)
        chance[row, predicted[row]] = chances[fit.keys.names[row]][fit.respondents.rows][predicted[row]]
    matchings = [match_on(model, hidden & ~predicted, chance.prod(axis=0))]
    unsure = predicted & (chance <= 0.5)
    if (unsure.any(axis=0) & (predicted & ~unsure).any(axis=0)).any():
        matchings.append(match_on(model, (hidden & ~predicted) | unsure, np.where(unsure, 1, chance).prod(axis=0)))
    return replace(fit, predicted=(*fit.predicted, *matchings))


def _finest_model(fit: RiskFit, original: Keys, rows: list[int]) -> KeyModel:
    """Return the model in which these keys have their original values, which needs a new fit if one was recoded."""
    model = fit.shown.model
    _, is_recoded = _hidden_and_wrong(original, model.keys)
    finer = tuple(row for row in rows if is_recoded[row].any())
    if finer and finer not in model.derived:
        columns = {
            name: (original if row in finer else model.keys).columns[row] for row, name in enumerate(original.names)
        }
        keys, rng = Keys.of(columns, wildcard=original.wildcard), np.random.default_rng(model.seed)
        model.derived[finer] = fit_keys(keys, fit.weight, rng, household=fit.household).model
    return model.derived[finer] if finer else model


def _hidden_and_wrong(true: Keys, shown: Keys) -> tuple[BoolArray, BoolArray]:
    """Mark, a row per key, the values that the intruder cannot use and those that are shown wrongly."""
    seen = np.array([own.in_codes_of(other) for own, other in zip(shown.columns, true.columns, strict=True)])
    hidden = (seen == 0) & ((true.codes > 0) | true.wildcard) | (true.codes == 0) & (seen != 0)
    return hidden, (seen != true.codes) & ~hidden
