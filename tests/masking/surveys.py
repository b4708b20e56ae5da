"""Generated surveys whose design effects differ widely between statistics, and the statistics that analysts add."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from sdcaudit.design import Design, Replicates
from sdcaudit.masking.blind.features.scores import FEWEST_CASES
from sdcaudit.masking.tables import ReleasedTable
from tests.estimation.taylor import linearized_variance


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


def differences(values, levels, weight, least=0) -> np.ndarray:
    """Return the scores of the differences between the means of any two levels with `least` cases, a column each."""
    values = np.asarray(values, dtype=float)
    parts = [(levels == level) & (weight > 0) for level in np.unique(levels)]
    parts = [part for part in parts if part.any() and np.sum(values[part] != np.median(values[part])) >= least]
    pairs = combinations([mean_score(values, part, weight) for part in parts], 2)
    return np.reshape([first - second for first, second in pairs], (-1, len(values))).T


def with_levels(n_psus, size, per_stratum, n_levels, within, n_variables=24, *, more_weights=False, seed=0):
    """Return a design and its tables, in which `level` is constant `within` strata or PSUs, and shifts the means.

    The columns a and b are other domains. With `more_weights` there is a subsample's weight, and a linked table.
    """
    data, design = practices(n_psus, size, n_variables, seed)
    design = Design.from_codes(weight=design.weight, stratum=design.psu // per_stratum, psu=design.psu)
    rng, n, group = np.random.default_rng(seed + 1), len(data), getattr(design, within)
    level = rng.permutation(group.max() + 1)[group] % n_levels
    data = data.iloc[:, :n_variables].assign(level=level, a=rng.integers(6, size=n), b=rng.integers(5, size=n))
    data["v0"] += rng.normal(0, 0.5, n_levels)[level]
    tables = [ReleasedTable(data, design.weight)]
    if more_weights:
        row = rng.integers(n, size=2 * n)
        visits = pd.DataFrame(rng.normal(size=(2 * n, 3)) + rng.normal(0, 0.4, (n_psus, 3))[design.psu[row]])
        second = design.weight * rng.uniform(1, 2, n) * (rng.random(n) < 0.6)
        tables += [ReleasedTable(data, second), ReleasedTable(visits.add_prefix("v"), design.weight[row], row)]
    return design, tables


def difference_ratios(replicates: Replicates, design: Design, tables) -> np.ndarray:
    """Return the `se_ratios` of the differences between the levels of `with_levels`, in all variables and tables."""
    found = []
    for table in tables:
        stratum, psu, level = map(table.of_main, (design.stratum, design.psu, tables[0].data["level"].to_numpy()))
        own, weights = Design.from_codes(weight=table.weight, stratum=stratum, psu=psu), table.replicates(replicates)
        for _, values in table.data.filter(regex=r"^v\d").items():
            if (scores := differences(values, level, table.weight, FEWEST_CASES)).size:
                scores = scores[:, linearized_variance(own, table.weight[:, None] * scores) > 1e-20]
                found += [se_ratios(weights, own, scores)] if scores.size else []
    return np.concatenate(found)
