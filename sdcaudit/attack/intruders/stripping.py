"""The intruders against blind replicates, which take out the noise and look at what the data explains.

Any weights that give the right covariance of the released variables show in which directions those variables differ
between PSUs. An outsider finds these directions by regressing the ratios on the released columns.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross
from sdcaudit.attack.case import Case
from sdcaudit.attack.clustering.geometry import k_means, nearest, normal_mixture, small_blocks, squared_lengths
from sdcaudit.attack.clustering.patterns import sample_rows
from sdcaudit.attack.findings import Finding, Intruder, Status, percent
from sdcaudit.errors import counted, listing
from sdcaudit.estimation.clustered import by_clustering

FIT_RECORDS, MIXTURE_RECORDS = 20_000, 3_000
MOST_LEVELS, MOST_FEATURES, MOST_DIRECTIONS, MOST_GROUPS = 30, 800, 64, 400
GROUP_SIZE = 45
OUTLIERS, TELLING_COLUMNS = 100, 5

_FEWER = "Give method blind fewer features, or drop or coarsen the columns that differ most between areas."
STRIPPING = Intruder("stripping", "Noise stripped", "replicates", _FEWER)
INSIDE = Intruder("stripping_inside_columns", "Noise stripped, with columns", "released columns", _FEWER)
LEVERAGE = Intruder("high_leverage", "Unusual records", "replicates", f"Pool rare categories. {_FEWER}")


@dataclass(frozen=True)
class _Stripped:
    """Each record's whitened `features`, and its ratios in the directions that these explain: `seen` and `fitted`."""

    features: FloatArray
    seen: FloatArray
    fitted: FloatArray


def stripping(case: Case) -> Finding | None:
    """An outsider strips the noise from the ratios, and clusters what is left in several ways."""
    if (stripped := case.shared(_strip)) is None:
        return None
    rank = stripped.seen.shape[1]
    found = f"The released columns explain {counted(rank, 'direction')} of the ratios."
    if case.psu is None:
        text = f"{found} What they tell of the PSUs can be measured only against the true design."
        return STRIPPING.reports("not applicable", text, directions=rank)

    def reach(groups: IntArray) -> float:
        return case.scorer.exposure(groups, case.rng)

    way, groups = max(_groupings(stripped, case.rng), key=lambda pair: reach(pair[1]))
    trial = case.trial(groups)
    crossings = accumulate((case.categories[name] for name in case.shared(_telling)), cross)
    by_data = _clusters(_directions(stripped.features[:, -MOST_DIRECTIONS:]), int(groups.max()) + 1, case.rng)
    alone = max(map(reach, [by_data, *crossings]))
    text = (
        f"{found} Clustering these {way} {trial}. Without the weights, grouping by the data alone reaches "
        f"an exposure of {percent(alone)}."
    )
    return STRIPPING.scored(trial, text, directions=rank, data_alone=alone)


def stripping_inside_columns(case: Case) -> Finding | None:
    """An outsider also groups by the columns that differ most between areas, and parts each group by what is left.

    The columns' own share is counted in, so the figure is all that this outsider gets.
    """
    if case.psu is None or (stripped := case.shared(_strip)) is None or not (telling := case.shared(_telling)):
        return None

    def grouped(names: list[str]) -> IntArray:
        levels = np.hstack([pd.get_dummies(case.categories[name], dtype=np.float32) for name in names])
        rest = stripped.seen - levels @ np.linalg.lstsq(levels, stripped.seen, rcond=1e-4)[0]
        return _clusters(np.hstack([_directions(rest), levels]), _many_groups(len(rest)), case.rng)

    tried = ((telling[:count], grouped(telling[:count])) for count in range(1, min(len(telling), 3) + 1))
    names, groups = max(tried, key=lambda pair: case.scorer.exposure(pair[1], case.rng))
    trial = case.trial(groups)
    finding = INSIDE.scored(trial, f"Clustering the stripped ratios together with {listing(names)} {trial}.")
    return replace(finding, columns=tuple(names))


def high_leverage(case: Case) -> Finding | None:
    """An outsider pairs the records with the most unusual values, whose stripped ratios follow their own PSU most."""
    if case.psu is None or (stripped := case.shared(_strip)) is None:
        return None
    leverage = squared_lengths(stripped.features) / len(case.psu)
    rows = np.argsort(-leverage, kind="stable")[: min(OUTLIERS, len(leverage) // 10)]
    psu = case.psu[rows]

    def paired(points: FloatArray) -> float:
        points = _directions(points[rows])
        return float(np.mean(psu[nearest(points, points, skip=np.arange(len(rows)))[0]] == psu))

    share, alone = max(paired(stripped.seen), paired(stripped.fitted)), paired(stripped.features)
    chance = float((np.sum(psu[:, None] == psu) - len(rows)) / (len(rows) * (len(rows) - 1)))
    text = (
        f"Of the {len(rows)} records with the most unusual values, {percent(share)} share a PSU with the one whose "
        f"stripped ratios are nearest, against {percent(alone)} by their values alone and {percent(chance)} by chance."
    )
    status: Status = "found" if share - max(alone, chance) >= 0.25 else "nothing found"
    return LEVERAGE.reports(status, text, paired=share, data_alone=alone, by_chance=chance)


def _telling(case: Case) -> list[str]:
    """Return the most clustered columns. An outsider can tell them by their design effects."""
    assert case.psu is not None
    return by_clustering(case.released.rename(columns=str), case.psu, case.categories)[:TELLING_COLUMNS]


def _strip(case: Case) -> _Stripped | None:
    """Find the directions of the ratios whose canonical correlation with the data is far above chance."""
    if case.recovery.clarity.grade == "exact" or len(case.released) < 100:
        return None
    deviations = case.ratios.values - case.ratios.values.mean(axis=0)
    features = _whitened(_features(case, deviations))[0]
    white, back = _whitened(deviations.copy())
    if not features.shape[1] or not white.shape[1]:
        return None
    slopes = features.T @ white / len(white)
    shares, vectors = np.linalg.eigh(slopes.T @ slopes)
    by_chance = (np.sqrt(features.shape[1]) + np.sqrt(white.shape[1])) ** 2 / len(white)
    is_explained = shares > min(0.9, 0.05 + 1.5 * by_chance)
    if not is_explained.any():
        return None
    axes = np.linalg.qr(back @ vectors[:, is_explained])[0]
    seen = deviations @ axes
    leading = np.linalg.eigh(seen.T @ seen)[1][:, -MOST_DIRECTIONS:]
    seen = seen @ leading
    return _Stripped(features, seen, features @ (features.T @ seen / len(seen)))


def _features(case: Case, deviations: FloatArray) -> FloatArray:
    """Return the values, levels and gaps of the columns: of a wide file, those that follow the ratios most."""
    most = min(MOST_FEATURES, len(deviations) // 5)
    table, filled = np.empty((most + most // 2, len(deviations)), dtype=np.float32), 0

    def keep_the_best(filled: int) -> int:
        if filled > most:
            ranked = np.argsort(-squared_lengths(table[:filled] @ deviations))
            kept, dropped = ranked[:most], ranked[most:]
            table[dropped[dropped < most]] = table[kept[kept >= most]]
        return min(filled, most)

    for name, column in case.released.items():
        for values in _numbers(column, case.categories.get(str(name))):
            values = values - values.mean()
            if (size := np.sqrt(values @ values)) > 0:
                table[filled] = values / size
                filled = filled + 1 if filled + 1 < len(table) else keep_the_best(len(table))
    return table[: keep_the_best(filled)].T


def _numbers(column: pd.Series, codes: IntArray | None) -> list[np.ndarray]:
    """Return the indicators of a column that has few levels, or else a number's value and its gaps."""
    is_number = pd.api.types.is_numeric_dtype(column)
    if codes is not None and codes.max() <= (12 if is_number else MOST_LEVELS):
        return [codes == level for level in np.flatnonzero(np.bincount(codes))[:-1]]
    values = column.to_numpy(dtype=np.float64, na_value=np.nan) if is_number else np.empty(0)
    is_known = np.abs(values) < 1e100
    if is_known.all():
        return [values] if is_number else []
    return [np.where(is_known, values, values[is_known].mean()), ~is_known] if is_known.any() else []


def _whitened(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Overwrite the values with principal components of variance 1, the strongest last. Return the matrix too."""
    sizes, vectors = np.linalg.eigh((values.T @ values).astype(np.float64) / len(values))
    kept = sizes > 1e-5 * sizes.max(initial=0)
    matrix = (vectors[:, kept] / np.sqrt(sizes[kept])).astype(np.float32)
    components = values[:, : kept.sum()]
    for rows in small_blocks(len(values), 100):
        components[rows] = values[rows] @ matrix
    return components, matrix


def _groupings(stripped: _Stripped, rng: np.random.Generator) -> Iterator[tuple[str, IntArray]]:
    """Two PSUs a stratum lie at the two ends of a direction each. Smaller groups can be purer."""
    n, rank = stripped.seen.shape
    few = min(2 * rank, n // 10)
    many = max(few, _many_groups(n))
    evened = stripped.seen / np.sqrt(stripped.seen.std(axis=0))
    yield "by k-means", _clusters(stripped.seen, few, rng)
    yield f"by direction, in {few} groups,", _clusters(_directions(stripped.seen), few, rng)
    for points in (evened, stripped.fitted):
        yield f"by direction, in {many} groups,", _clusters(_directions(points), many, rng)
    yield "by a mixture of normals", _mixture(_directions(stripped.seen[:, -16:]), min(few, 40), rng)


def _many_groups(n_records: int) -> int:
    return min(MOST_GROUPS, n_records // GROUP_SIZE)


def _directions(points: FloatArray) -> FloatArray:
    return points / np.sqrt(np.maximum(squared_lengths(points), 1e-20))[:, None]


def _clusters(points: FloatArray, count: int, rng: np.random.Generator) -> IntArray:
    return nearest(points, k_means(points[sample_rows(len(points), FIT_RECORDS, rng)], count, rng))[0]


def _mixture(points: FloatArray, count: int, rng: np.random.Generator) -> IntArray:
    some = points[sample_rows(len(points), MIXTURE_RECORDS, rng)]
    return normal_mixture(some, cross(_clusters(some, count, rng)), points)


INTRUDERS = (stripping, stripping_inside_columns, high_leverage)
