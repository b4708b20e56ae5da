"""Measures for the file as a whole: the Skinner-Elliot rate, the Poisson-gamma model and Mokken's file risk."""

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray

CIRCLES = (10, 30, 100, 300, 1_000, 3_000, 10_000, 30_000, 100_000, 300_000, 1_000_000)


def correct_match_rate(fk: IntArray, weight: FloatArray) -> float:
    """Return Skinner and Elliot's θ: the chance that a person who matches a sample unique is that respondent.

    θ = n₁ / (n₁ + Σ (w − 1)), summed over the records in cells of two. With equal weights 1/π this is
    π n₁ / (π n₁ + 2 (1 − π) n₂).
    """
    n_uniques = int((fk == 1).sum())
    return n_uniques / (n_uniques + float((weight[fk == 2] - 1).sum())) if n_uniques else 0.0


def poisson_gamma(cell_counts: IntArray, n_cells: float, population: float) -> tuple[float, float]:
    """Return the chance that a sample unique is a population unique, and its E(1/F), under the Poisson-gamma model.

    The shares of the `n_cells` cells follow one gamma law with shape α and scale β, where αβ = 1 / `n_cells`
    (Bethlehem, Keller and Pannekoek). β comes from the number of pairs of records that share a cell.
    """
    n = float(cell_counts.sum())
    pairs = float((cell_counts * (cell_counts - 1.0)).sum())
    beta = max(pairs / max(n * (n - 1), 1) - 1 / n_cells, 1e-6 / n_cells)
    alpha = 1 / (n_cells * beta)
    # Given f = 1, F − 1 is negative binomial with shape α + 1 and these odds.
    odds = max(population - n, 0) * beta / (1 + n * beta)
    if odds == 0:
        return 1.0, 1.0
    return float(np.exp(-(alpha + 1) * np.log1p(odds))), float(-np.expm1(-alpha * np.log1p(odds)) / (alpha * odds))


def mokken_risk(population_uniques: float, circle: FloatArray, population: float) -> FloatArray:
    """Return the chance that an intruder who knows `circle` people finds a population unique among them in the file.

    This is 1 − exp(−N f f_a f_u), where f_a = circle / N, and N f f_u is the number of population uniques in the file.
    """
    return -np.expm1(-population_uniques * circle / population)


def file_risk_table(loglinear_uniques: float, gamma_uniques: float, population: float) -> pd.DataFrame:
    """Return Mokken's file risk for intruders who know ever more people, under both estimates of uniqueness."""
    circle = np.array([size for size in CIRCLES if size < population] or [round(population)])
    return pd.DataFrame(
        {
            "acquaintances": circle,
            "loglinear": mokken_risk(loglinear_uniques, circle, population),
            "poisson_gamma": mokken_risk(gamma_uniques, circle, population),
        }
    )
