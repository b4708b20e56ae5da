"""The threshold rules of de Waal and Willenborg (1996, §7): combinations that too few people share are unsafe."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
import scipy

from sdcaudit.arrays import FloatArray, IntArray, first_rows, group_sums
from sdcaudit.risk.cells import distinct_cells

ESTIMATORS = ("direct", "synthetic", "combined", "lower_bound")
COLUMNS = ["rule", "variables", "cells", "unsafe_records", *(f"unsafe_{name}" for name in ESTIMATORS)]


def threshold_table(
    variables: Mapping[str, IntArray],
    weight: FloatArray,
    threshold: float,
    *,
    region: str | None,
    very_identifying: Sequence[str],
) -> pd.DataFrame:
    """Count the unsafe cells of each combination of variables under each estimator of their population counts.

    The public-file rule takes every pair. The research-file rule takes region × a very identifying variable × one
    more. `unsafe_records` follows the combined estimator where the region takes part, and the direct one elsewhere.
    """
    rules = [("public", names) for names in combinations(variables, min(2, len(variables)))]
    if region is not None:
        pairs = combinations([name for name in variables if name != region], 2)
        rules += [("research", (region, *pair)) for pair in pairs if set(pair) & set(very_identifying)]
    rows = []
    for rule, names in rules:
        place = names.index(region) if region in names else None
        count, estimates = estimate_counts([variables[name] for name in names], weight, place)
        unsafe = {name: estimate < threshold for name, estimate in estimates.items()}
        records = int(count[unsafe.get("combined", unsafe["direct"])].sum())
        cells = [int(unsafe[name].sum()) if name in unsafe else None for name in ESTIMATORS]
        rows.append((rule, " × ".join(names), len(count), records, *cells))
    return pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COLUMNS[2:], "Int64"))


def estimate_counts(
    variables: Sequence[IntArray], weight: FloatArray, region: int | None
) -> tuple[IntArray, dict[str, FloatArray]]:
    """Return the sample count of each cell that occurs, and the estimates of its population count.

    `region` is the place of the region among the `variables`. Without it there is no synthetic or combined estimate.
    The combined one weights the other two as Pannekoek and de Waal (1995) do.
    """
    cell, cells = distinct_cells(np.array(variables))
    is_complete = cells.all(axis=0)  # A missing value cannot be recognised, so it forms no combination.
    cells, count, direct = (
        cells[:, is_complete],
        np.bincount(cell)[is_complete],
        group_sums(cell, weight, 0)[is_complete],
    )
    estimates = {"direct": direct, "lower_bound": poisson_lower_bound(count, direct)}
    if region is None or len(variables) == 1 or not len(count):
        return count, estimates
    value = distinct_cells(np.delete(cells, region, axis=0))[0]
    place = distinct_cells(cells[[region]])[0]
    size = np.bincount(place, weights=direct)
    effective = size**2 / np.bincount(place, weights=np.bincount(cell, weight**2)[is_complete])
    national = np.bincount(value, weights=direct) / size.sum()
    # The variance of a value's share between regions, by moments. Regions where it is absent have a share of 0.
    squares = np.bincount(value, weights=direct**2 / size[place]) / size.sum() - national**2
    noise = national * (1 - national)
    between = np.maximum(squares - noise * ((size / size.sum()) * (1 - size / size.sum()) / effective).sum(), 0)
    on_direct = between[value] / np.maximum(between[value] + noise[value] / effective[place], 1e-300)
    estimates["synthetic"] = size[place] * national[value]
    estimates["combined"] = on_direct * direct + (1 - on_direct) * estimates["synthetic"]
    return count, estimates


def poisson_lower_bound(count: IntArray, total: FloatArray) -> FloatArray:
    """Return the one-sided 95% lower bound of a population count, from `count` ≥ 1 records of weight `total`."""
    position, _ = pd.factorize(count)
    bound = scipy.special.gammaincinv(count[first_rows(position)], 0.05)[position]
    return count + bound * np.maximum(total / count - 1, 0)
