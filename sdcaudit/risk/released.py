"""Risk after protection. The population keeps its true values, so the model is theirs; the release says what is shown.

A suppressed value widens the search for its record. A record with a changed value (PRAM) is matched to the wrong
people. A value that the intruder reads back from the rest of the release protects nobody.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray
from sdcaudit.risk.cells import varies
from sdcaudit.risk.fit import RiskFit
from sdcaudit.risk.inputs import Keys, in_codes_of, read_keys
from sdcaudit.risk.model.key_fit import KeyModel, fit_keys, match_on
from sdcaudit.risk.settings import RiskSettings


def as_released(fit: RiskFit, released: pd.DataFrame, settings: RiskSettings) -> RiskFit:
    """Return the fit for a release in which some of the fitted key values are blanked or changed."""
    base, keys = fit.national.base, read_keys(fit.respondents.of(released), settings)
    hidden, wrong = _differences(base.keys, keys)
    return replace(fit, keys=keys, national=match_on(base, hidden, np.where(wrong.any(axis=0), 0.0, 1.0)), guessed=())


def with_read_back(
    fit: RiskFit, original: pd.DataFrame, settings: RiskSettings, chances: Mapping[str, FloatArray]
) -> RiskFit:
    """Add the intruder who guesses the `original` values of some keys, and is right with the given `chances`.

    It either trusts every guess, or only those that are more likely right than wrong.
    """
    rows = [row for row, name in enumerate(fit.keys.names) if name in chances]
    if not rows:
        return fit
    base = _finest_model(fit, read_keys(fit.respondents.of(original), settings), rows)
    hidden, wrong = _differences(base.keys, fit.keys)
    chance = 1.0 - wrong
    guessed = np.zeros_like(hidden)
    for row in rows:
        true, coarse = base.keys.codes[row], fit.national.base.keys.codes[row]
        # A value that names its own interval is no better known than the others in it.
        merged = varies(true, coarse)
        guessed[row] = (hidden[row] | wrong[row] | merged) & (true > 0)
        chance[row, guessed[row]] = np.asarray(chances[fit.keys.names[row]])[fit.respondents.rows][guessed[row]]
    views = [match_on(base, hidden & ~guessed, chance.prod(axis=0))]
    unsure = guessed & (chance <= 0.5)
    if (unsure.any(axis=0) & (guessed & ~unsure).any(axis=0)).any():
        views.append(match_on(base, (hidden & ~guessed) | unsure, np.where(unsure, 1, chance).prod(axis=0)))
    return replace(fit, guessed=(*fit.guessed, *views))


def _finest_model(fit: RiskFit, original: Keys, rows: list[int]) -> KeyModel:
    """Return the model in which these keys have their original values, which needs a new fit if one was recoded."""
    base = fit.national.base
    finer = tuple(row for row in rows if _differences(original, base.keys, [row])[1].any())
    if finer and finer not in base.kept:
        sources = [original if row in finer else base.keys for row in range(len(original.names))]
        keys = replace(
            base.keys,
            codes=np.array([source.codes[row] for row, source in enumerate(sources)]),
            labels=tuple(source.labels[row] for row, source in enumerate(sources)),
            numeric=tuple(source.numeric[row] for row, source in enumerate(sources)),
        )
        base.kept[finer] = fit_keys(keys, fit.weight, np.random.default_rng(base.seed), household=fit.household).base
    return base.kept[finer] if finer else base


def _differences(true: Keys, shown: Keys, rows: list[int] | None = None) -> tuple[BoolArray, BoolArray]:
    """Mark, a row per key, the values that the intruder cannot use and those that are shown wrongly."""
    rows = list(range(len(true.names))) if rows is None else rows
    codes = true.codes[rows]
    seen = np.array([in_codes_of(true.labels[row], shown.codes[row], shown.labels[row]) for row in rows])
    hidden = (seen == 0) & ((codes > 0) | true.wildcard) | (codes == 0) & (seen != 0)
    return hidden, (seen != codes) & ~hidden
