"""The error and the bias of masked standard errors, less what the true design's own noise explains.

A true standard error on d degrees of freedom is itself an estimate, off by about 1/√(2d). A release that gave the
population's standard errors exactly would still differ from it by that much. No allowance here exceeds the scatter
that the ratios really have, so errors that are all 15% too small are judged as 15% too small.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sdcaudit.arrays import BoolArray, FloatArray
from sdcaudit.estimation.domains import WHOLE_SAMPLE

BIAS_COLUMNS = ["domain", "named", "steered", "count", "mean_ratio", "least_ratio", "plain_bias", "bias"]
SHARED_NOISE = 0.02
"""The correlation between the noise in two figures of one domain. It is 0.01 to 0.03 in surveys with few PSUs."""
FEW_RATIOS = 5
"""Fewer ratios than this show no scatter to go by."""
_ENOUGH_APART = 10
_WEIGHT_FLOOR = 0.2**2


def excess_errors(table: pd.DataFrame) -> pd.DataFrame:
    """Return a row per `scope` and selection of `statistics`: the `count`, the `rms_error` and the `excess_error`."""
    ratios, df, domain, is_steered = _columns(table)
    rows = []
    for (is_whole, steered), own in _groups(domain == WHOLE_SAMPLE, is_steered).items():
        centre, scatter, noise, offset = _moments(ratios[own], df[own])
        raw = np.sqrt(np.mean((ratios[own] - 1) ** 2))
        excess = np.sqrt(np.expm1(_towards_zero(centre, 0, offset)) ** 2 + max(0, scatter - noise))
        names = "whole sample" if is_whole else "domains", "steered" if steered else "unsteered"
        rows.append((*names, len(own), raw, min(raw, excess)))
    return pd.DataFrame(rows, columns=["scope", "statistics", "count", "rms_error", "excess_error"])


def biases(table: pd.DataFrame, named: Iterable[str], tiny: Iterable[str] = ()) -> pd.DataFrame:
    """Return a row per domain and `steered`: the `count`, `mean_ratio` and `least_ratio`, and two figures to judge.

    `plain_bias` is the mean ratio less 1, and `bias` is what noise does not explain. Where nobody asked for the
    figures, as in a domain that is not `named`, both count only errors that are too small: these make false findings.
    So it is in the `tiny` domains, whose few records nobody could publish figures on.
    """
    ratios, df, domains, is_steered = _columns(table)
    rows, named, spared = [], set(named), set(domains[is_steered]) - {WHOLE_SAMPLE}
    asked = named.difference(tiny) | (named & {WHOLE_SAMPLE})
    for (domain, steered), own in _groups(domains, _judged_as_steered(domains, is_steered)).items():
        centre, scatter, noise, offset = _moments(ratios[own], df[own], equally=True)
        chance = np.sqrt(min(scatter, noise) * (SHARED_NOISE + (1 - SHARED_NOISE) / len(own)))
        bias, mean = np.expm1(_towards_zero(centre, chance, chance + offset)), ratios[own].mean()
        most = np.inf if domain in asked and (steered or domain not in spared) else 0.0
        judged = min(mean - 1, most), min(bias, most)
        rows.append((domain, domain in named, steered, len(own), mean, ratios[own].min(), *judged))
    return pd.DataFrame(rows, columns=BIAS_COLUMNS).astype({"named": bool} | dict.fromkeys(BIAS_COLUMNS[4:], float))


def _columns(table: pd.DataFrame) -> tuple[FloatArray, FloatArray, NDArray[Any], BoolArray]:
    """Return the ratio, the true df, the domain and whether it was steered, of each figure that has a ratio."""
    kinds = {"se_ratio": float, "true_effective_df": float, "domain": object, "steered": bool}
    ratios, df, domain, is_steered = (table[name].to_numpy(kind) for name, kind in kinds.items())
    has_ratio = np.isfinite(ratios)
    return ratios[has_ratio], df[has_ratio], domain[has_ratio], is_steered[has_ratio]


def _groups(*keys: NDArray[Any]) -> dict[tuple[Any, ...], list[int]]:
    """Return the rows of each combination of the keys, in order of appearance."""
    groups: dict[tuple[Any, ...], list[int]] = {}
    for row, key in enumerate(zip(*(each.tolist() for each in keys), strict=True)):
        groups.setdefault(key, []).append(row)
    return groups


def _judged_as_steered(domains: NDArray[Any], is_steered: BoolArray) -> BoolArray:
    """A few unsteered figures in a steered domain are its rarest variables, and count with the rest."""
    domain = pd.factorize(domains)[0]
    steered, others = (np.bincount(domain, each)[domain] for each in (is_steered, ~is_steered))
    return is_steered | ((others < _ENOUGH_APART) & (others < steered) & (domains != WHOLE_SAMPLE))


def _moments(ratios: FloatArray, df: FloatArray, *, equally: bool = False) -> tuple[float, float, float, float]:
    """Return the mean and variance of the log ratios, then the variance and the mean that noise alone would give.

    If s² is σ² χ²_d/d, then log(σ/s) has variance ψ′(d/2)/4 and mean (log(d/2) − ψ(d/2))/2. Noisier figures weigh
    less, unless taken `equally`: the most clustered have the fewest df, and a bias shows in them first.
    """
    from scipy.special import digamma, zeta

    half = np.fmax(df, 1) / 2
    noise, offset = zeta(2, half) / 4, (np.log(half) - digamma(half)) / 2  # ζ(2, x) is ψ′(x).
    logs = np.log(np.clip(ratios, 0.01, 100))
    share = np.ones(len(logs)) if equally else 1 / (noise + _WEIGHT_FLOOR)
    share /= share.sum()
    centre, expected = share @ logs, share @ noise
    # A handful of ratios shows no scatter to go by, and their whole distance from 1 may be noise.
    scatter = share @ (logs - centre) ** 2 if len(logs) >= FEW_RATIOS else share @ logs**2
    return centre, scatter, expected, share @ offset * min(1, scatter / expected)


def _towards_zero(value: float, below: float, above: float) -> float:
    return min(value + below, 0) if value < 0 else max(value - above, 0)
