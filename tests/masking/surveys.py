"""Generated surveys whose design effects differ widely between statistics, and the statistics that analysts add."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sdcaudit.design import Design, Replicates
from sdcaudit.estimation.variance import linearized_variance


def practices(n_practices=150, size=60, n_variables=24, seed=0) -> tuple[pd.DataFrame, Design]:
    """Return patients in practices, with design effects from 1 to about 15, and three columns about the practice."""
    rng = np.random.default_rng(seed)
    psu = np.repeat(np.arange(n_practices), rng.integers(size // 2, size * 3 // 2, n_practices))
    stratum, n = psu // 10, len(psu)
    shared = rng.normal(size=(n, 3)) @ rng.normal(0, 0.3, (3, n_variables))
    between = np.sqrt(np.resize([0.3, 0.2, 0.15, 0.1, 0.02, 0.0], n_variables))
    values = shared + rng.normal(size=(n, n_variables)) + between * rng.normal(size=(n_practices, n_variables))[psu]
    data = pd.DataFrame({f"v{j}": (x > 0.4) * 1 if j % 5 in (1, 3) else x for j, x in enumerate(values.T)})
    data["specialty"] = rng.integers(4, size=n_practices)[psu]
    data["list_size"] = rng.lognormal(7, 0.4, n_practices).round()[psu]
    data["region"] = stratum % 3
    weight = rng.lognormal(3, 0.3, n_practices)[psu] * rng.lognormal(0, 0.15, n)
    return data, Design.from_codes(weight=weight, stratum=stratum, psu=psu)


def mean_score(values, inside, weight):
    inside = inside & ~np.isnan(values)
    return np.where(inside, values - np.average(values[inside], weights=weight[inside]), 0) / weight[inside].sum()


def drawn_scores(data: pd.DataFrame, weight, count: int, seed=0) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the linearized scores of random subgroup means, differences, cells and regression slopes."""
    rng, values, made = np.random.default_rng(seed), data.to_numpy(dtype=float).T, 0
    while made < count:
        y, a, b = values[rng.choice(len(values), 3, replace=False)]
        known = ~np.isnan(y + a + b) & (weight > 0)
        if known.sum() < 200:
            continue
        low, other = (x < np.quantile(x[known], rng.uniform(0.2, 0.8)) + 1e-9 for x in (a, b))
        parts = [known & low, known & ~low, known & low & other, known & other, known & ~other]
        if any(part.sum() < 50 or np.sum(y[part] != np.median(y[part])) < 20 for part in parts):
            continue
        kind, made = ("subgroup", "difference", "cell", "slope")[made % 4], made + 1
        if kind == "slope":
            x = np.where(known, [np.ones(len(y)), a, b], 0)
            inverse = np.linalg.pinv((x * weight) @ x.T)
            outcome = np.where(known, y, 0)
            yield kind, (inverse @ x)[1] * (outcome - inverse @ (x * weight) @ outcome @ x)
        elif kind == "difference":
            yield kind, mean_score(y, parts[0], weight) - mean_score(y, parts[1], weight)
        else:
            yield kind, mean_score(y, parts[2 * (kind == "cell")], weight)


def se_ratios(replicates: Replicates, design: Design, scores: np.ndarray) -> np.ndarray:
    """Return the standard errors from the replicates over those of the design. `scores` has a column per statistic."""
    found = replicates.variance(replicates.totals(scores), replicates.weight @ scores)
    return np.sqrt(found / linearized_variance(design, replicates.weight[:, None] * scores))
