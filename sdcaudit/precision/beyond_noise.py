"""The error and the bias of masked standard errors, less what the true design's own noise explains.

A true standard error on d degrees of freedom is itself an estimate, off by about 1/√(2d). A release that gave the
population's standard errors exactly would still differ from it by that much. No allowance here exceeds the scatter
that the ratios really have, so errors that are all 15% too small are judged as 15% too small.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, first_rows, group_means
from sdcaudit.estimation.domains import WHOLE_SAMPLE

BIAS_COLUMNS = ["domain", "named", "steered", "count", "mean_ratio", "least_ratio", "plain_bias", "bias"]
SHARED_NOISE = 0.02
"""The correlation between the noise in two figures of one domain. It is 0.01 to 0.03 in surveys with few PSUs."""
FEW_RATIOS = 5
"""Fewer ratios than this show no scatter to go by."""
_FEWEST_UNSTEERED = 10
"""Fewer unsteered figures in a steered domain are its rarest variables, and are judged with the steered ones."""
_MASKING_VARIANCE = 0.2**2
"""A log ratio weighs 1/(noise + this), so that the few figures with very many df do not decide alone."""


def excess_errors(table: pd.DataFrame) -> pd.DataFrame:
    """Return a row per `scope` and selection of `statistics`: the `count`, the `rms_error` and the `excess_error`."""
    ratios, df, domain, is_steered = _columns(table)
    group, first = _groups(domain == WHOLE_SAMPLE, is_steered)
    centre, scatter, noise, offset = _log_moments(group, ratios, df, equally=False)
    plain = np.sqrt(group_means(group, (ratios - 1) ** 2))
    excess = np.sqrt(np.expm1(_towards_zero(centre, 0, offset)) ** 2 + np.maximum(0, scatter - noise))
    return pd.DataFrame(
        {
            "scope": np.where(domain[first] == WHOLE_SAMPLE, "whole sample", "domains"),
            "statistics": np.where(is_steered[first], "steered", "unsteered"),
            "count": np.bincount(group),
            "rms_error": plain,
            "excess_error": np.minimum(plain, excess),
        }
    )


def biases(table: pd.DataFrame, named: Iterable[str], tiny: Iterable[str] = ()) -> pd.DataFrame:
    """Return a row per domain and `steered`: the `count`, `mean_ratio` and `least_ratio`, and two figures to judge.

    `plain_bias` is the mean ratio less 1, and `bias` is the part of it that noise does not explain. Standard errors
    that are too small make false findings, and always count. Those that are too large count only where the plan asked
    for the figures: in the whole sample and in a `named` domain that is not `tiny`, and there only for its steered
    figures if it has any.
    """
    ratios, df, domain, is_steered = _columns(table)
    code, is_whole = pd.factorize(domain)[0], domain == WHOLE_SAMPLE
    n_steered, n_others = (np.bincount(code, each)[code] for each in (is_steered, ~is_steered))
    is_steered = is_steered | ((n_others < _FEWEST_UNSTEERED) & (n_others < n_steered) & ~is_whole)
    group, first = _groups(code, is_steered)
    count, mean, least = np.bincount(group), group_means(group, ratios), np.full(len(first), np.inf)
    np.minimum.at(least, group, ratios)
    centre, scatter, noise, offset = _log_moments(group, ratios, df, equally=True)
    chance = np.sqrt(np.minimum(scatter, noise) * (SHARED_NOISE + (1 - SHARED_NOISE) / count))
    bias = np.expm1(_towards_zero(centre, chance, chance + offset))

    names, steered = pd.Index(domain[first], dtype=object), is_steered[first]
    is_named = names.isin(list(named))
    is_asked = is_named & (is_whole[first] | (~names.isin(list(tiny)) & (steered | (n_steered[first] == 0))))
    most = np.where(is_asked, np.inf, 0)
    columns = (
        names.tolist(),
        is_named,
        steered,
        count,
        mean,
        least,
        np.minimum(mean - 1, most),
        np.minimum(bias, most),
    )
    return pd.DataFrame(dict(zip(BIAS_COLUMNS, columns, strict=True)))


def _columns(table: pd.DataFrame) -> tuple[FloatArray, FloatArray, NDArray[Any], BoolArray]:
    """Return the ratio, the true df, the domain and whether it was steered, of each figure that has a ratio."""
    kinds = {"se_ratio": float, "true_effective_df": float, "domain": object, "steered": bool}
    ratios, df, domain, is_steered = (table[name].to_numpy(kind) for name, kind in kinds.items())
    has_ratio = np.isfinite(ratios)
    return ratios[has_ratio], df[has_ratio], domain[has_ratio], is_steered[has_ratio]


def _groups(code: IntArray | BoolArray, is_steered: BoolArray) -> tuple[IntArray, IntArray]:
    """Number the combinations in order of appearance. Return each figure's, and the first figure of each."""
    group = pd.factorize(2 * code + is_steered)[0]
    return group, first_rows(group)


def _log_moments(group: IntArray, ratios: FloatArray, df: FloatArray, *, equally: bool) -> tuple[FloatArray, ...]:
    """Return by group the mean and variance of the log ratios, then the variance and the mean that noise would give.

    If s² is σ² χ²_d/d, then log(σ/s) has variance ψ′(d/2)/4 and mean (log(d/2) − ψ(d/2))/2. Noisier figures weigh
    less, unless taken `equally`: the most clustered have the fewest df, and a bias shows in them first.
    """
    from scipy.special import digamma, zeta

    half = np.fmax(df, 1) / 2
    noise, offset = zeta(2, half) / 4, (np.log(half) - digamma(half)) / 2  # ζ(2, x) is ψ′(x).
    logs = np.log(np.clip(ratios, 0.01, 100))
    mean = partial(group_means, group, weight=None if equally else 1 / (noise + _MASKING_VARIANCE))
    centre, expected = mean(logs), mean(noise)
    # A handful of ratios shows no scatter to go by, and their whole distance from 1 may be noise.
    scatter = np.where(np.bincount(group) >= FEW_RATIOS, mean((logs - centre[group]) ** 2), mean(logs**2))
    return centre, scatter, expected, mean(offset) * np.minimum(1, scatter / expected)


def _towards_zero(value: FloatArray, below: FloatArray | float, above: FloatArray) -> FloatArray:
    """Raise negative values by `below` and lower positive ones by `above`, but not past 0."""
    return np.where(value < 0, np.minimum(value + below, 0), np.maximum(value - above, 0))
