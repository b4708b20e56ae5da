"""The intruders against blind replicates, which take out the noise and look at what the data explains.

Any weights that give the right covariance of the released variables show in which directions those variables differ
between PSUs. An outsider finds these directions by regressing the ratios on the released columns.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross, sample_rows
from sdcaudit.attack.case import Case
from sdcaudit.attack.clustering.geometry import k_means, nearest, small_blocks, squared_lengths, unit_rows
from sdcaudit.attack.covariance.bases import whitening
from sdcaudit.attack.findings import Finding, Intruder
from sdcaudit.errors import counted, listing, percent
from sdcaudit.estimation.clustered import by_clustering
from sdcaudit.learning.mixture import normal_mixture
from sdcaudit.learning.predictors import MOST_LEVELS, finite_numbers

# These limits bound the time: the records that k-means and the mixture are fitted to, and the sizes of the models.
FIT_RECORDS, MIXTURE_RECORDS = 20_000, 3_000
MOST_TEXTS, MOST_FEATURES, MOST_DIRECTIONS, MOST_GROUPS = 30, 800, 64, 400
# Small groups are purer, and most groups of this mean size still count in full.
GROUP_SIZE = 45
CLUSTERED_COLUMNS = 5
# So many unusual records are paired. That is a leak if the share in one PSU is this far above both baselines.
OUTLIERS, LEAST_EXCESS = 100, 0.25

_FEWER = "Give method blind fewer features, or drop or coarsen the columns that differ most between areas."
STRIPPING = Intruder("stripping", "Noise stripped", "replicates", _FEWER)
WITH_COLUMNS = Intruder("stripping_inside_columns", "Noise stripped, with columns", "released columns", _FEWER)
LEVERAGE = Intruder("high_leverage", "Unusual records", "replicates", f"Pool rare categories. {_FEWER}")


@dataclass(frozen=True)
class _Stripped:
    """Each record's whitened `features`, and its ratios in the directions that these explain.

    `seen` holds those ratios as they are, and `fitted` as the regression on the features predicts them.
    """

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
    how, groups = max(_groupings(stripped, case.rng), key=lambda pair: case.exposure(pair[1]))
    scored = case.score(groups)
    crossings = accumulate((case.categories[name] for name in case.shared(_clustered_columns)), cross)
    by_data = _clusters(unit_rows(stripped.features[:, -MOST_DIRECTIONS:]), int(groups.max()) + 1, case.rng)
    alone = max(map(case.exposure, [by_data, *crossings]))
    text = (
        f"{found} Clustering these {how} {scored}. Without the weights, grouping by the data alone reaches "
        f"an exposure of {percent(alone)}."
    )
    return STRIPPING.scored(scored, text, directions=rank, data_alone=alone)


def stripping_inside_columns(case: Case) -> Finding | None:
    """An outsider also groups by the columns that differ most between areas, and parts each group by what is left.

    The columns' own share is counted in, so the figure is all that this outsider gets.
    """
    if (
        case.psu is None
        or (stripped := case.shared(_strip)) is None
        or not (clustered := case.shared(_clustered_columns))
    ):
        return None

    def grouped(names: list[str]) -> IntArray:
        levels = np.hstack([pd.get_dummies(case.categories[name], dtype=np.float32) for name in names])
        rest = stripped.seen - levels @ np.linalg.lstsq(levels, stripped.seen, rcond=1e-4)[0]
        return _clusters(np.hstack([unit_rows(rest), levels]), _many_groups(len(rest)), case.rng)

    tried = ((clustered[:count], grouped(clustered[:count])) for count in range(1, min(len(clustered), 3) + 1))
    names, groups = max(tried, key=lambda pair: case.exposure(pair[1]))
    scored = case.score(groups)
    text = f"Clustering the stripped ratios together with {listing(names)} {scored}."
    return WITH_COLUMNS.scored(scored, text, tuple(names))


def high_leverage(case: Case) -> Finding | None:
    """An outsider pairs the records with the most unusual values, whose stripped ratios follow their own PSU most."""
    if case.psu is None or (stripped := case.shared(_strip)) is None:
        return None
    leverage = squared_lengths(stripped.features) / len(case.psu)
    rows = np.argsort(-leverage, kind="stable")[: min(OUTLIERS, len(leverage) // 10)]
    psu = case.psu[rows]

    def paired(points: FloatArray) -> float:
        points = unit_rows(points[rows])
        return float(np.mean(psu[nearest(points, points, skip=np.arange(len(rows)))[0]] == psu))

    share, alone = max(paired(stripped.seen), paired(stripped.fitted)), paired(stripped.features)
    chance = float((np.sum(psu[:, None] == psu) - len(rows)) / (len(rows) * (len(rows) - 1)))
    text = (
        f"Of the {len(rows)} records with the most unusual values, {percent(share)} share a PSU with the one whose "
        f"stripped ratios are nearest, against {percent(alone)} by their values alone and {percent(chance)} by chance."
    )
    is_found = share - max(alone, chance) >= LEAST_EXCESS
    return LEVERAGE.found_if(is_found, text, paired=share, data_alone=alone, by_chance=chance)


def _clustered_columns(case: Case) -> list[str]:
    """Return the most clustered columns. An outsider can tell them by their design effects."""
    return by_clustering(case.released, case.scorer.psu, case.categories)[:CLUSTERED_COLUMNS]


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
    # Unrelated matrices of these widths have squared canonical correlations up to this.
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
    """Return the values, levels and gaps of the columns: of a wide file, those that follow the ratios most.

    To save memory they fill a table of fixed size, from which the weakest are dropped whenever it is full.
    """
    most = min(MOST_FEATURES, len(deviations) // 5)
    table, filled = np.empty((most + most // 2, len(deviations)), dtype=np.float32), 0

    def keep_the_best(filled: int) -> int:
        if filled > most:
            ranked = np.argsort(-squared_lengths(table[:filled] @ deviations))
            kept, dropped = ranked[:most], ranked[most:]
            table[dropped[dropped < most]] = table[kept[kept >= most]]
        return min(filled, most)

    for name, column in case.released.items():
        for values in _numbers(column, case.categories.get(name)):
            values = values - values.mean()
            if (size := np.sqrt(values @ values)) > 0:
                table[filled] = values / size
                filled = filled + 1 if filled + 1 < len(table) else keep_the_best(len(table))
    return table[: keep_the_best(filled)].T


def _numbers(column: pd.Series, codes: IntArray | None) -> list[np.ndarray]:
    """Return the indicators of a column that has few levels, or else a number's value and its gaps."""
    is_number = pd.api.types.is_numeric_dtype(column)
    if codes is not None and codes.max() <= (MOST_LEVELS if is_number else MOST_TEXTS):
        return [codes == level for level in np.flatnonzero(np.bincount(codes))[:-1]]
    if not is_number or (is_blank := np.isnan(values := finite_numbers(column))).all():
        return []
    return [np.where(is_blank, values[~is_blank].mean(), values), is_blank]


def _whitened(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Overwrite the values with principal components of variance 1, the strongest last. Return the matrix too."""
    matrix = whitening(values.T @ values / len(values), least_share=1e-5).astype(np.float32)
    components = values[:, : matrix.shape[1]]
    for rows in small_blocks(len(values), 100):
        components[rows] = values[rows] @ matrix
    return components, matrix


def _groupings(stripped: _Stripped, rng: np.random.Generator) -> Iterator[tuple[str, IntArray]]:
    """Yield several clusterings, each with its description.

    The two PSUs of a stratum lie at the ends of one direction, so `few` is two groups for each. More can be purer.
    """
    n, rank = stripped.seen.shape
    few = min(2 * rank, n // 10)
    many = max(few, _many_groups(n))
    evened = stripped.seen / np.sqrt(stripped.seen.std(axis=0))
    yield "by k-means", _clusters(stripped.seen, few, rng)
    yield f"by direction, in {few} groups,", _clusters(unit_rows(stripped.seen), few, rng)
    for points in (evened, stripped.fitted):
        yield f"by direction, in {many} groups,", _clusters(unit_rows(points), many, rng)
    yield "by a mixture of normals", _mixture(unit_rows(stripped.seen[:, -16:]), min(few, 40), rng)


def _many_groups(n_records: int) -> int:
    return min(MOST_GROUPS, n_records // GROUP_SIZE)


def _clusters(points: FloatArray, count: int, rng: np.random.Generator) -> IntArray:
    return nearest(points, k_means(points[sample_rows(len(points), FIT_RECORDS, rng)], count, rng))[0]


def _mixture(points: FloatArray, count: int, rng: np.random.Generator) -> IntArray:
    some = points[sample_rows(len(points), MIXTURE_RECORDS, rng)]
    return normal_mixture(some, cross(_clusters(some, count, rng)), points)


INTRUDERS = (stripping, stripping_inside_columns, high_leverage)
