"""The standard errors of pooled means and of changes, from the stacked replicates and under the true design.

Let release t have the mean m_t on the weight total W_t, and let W = Σ W_t. To first order the pooled mean m moves by
Σ [S_t + (m_t − m) ΔW_t] / W, and a change by S_2/W_2 − S_1/W_1, where S_t is the total of w (y − m_t). So two totals
in each release give both. Releases covary through the PSUs that they share, or through their replicates.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns import label_text
from sdcaudit.design import Replicates
from sdcaudit.estimation.domains import WHOLE_SAMPLE
from sdcaudit.masking.blind.covariance import psu_contrasts
from sdcaudit.masking.blind.features.maker import FeatureMaker, feature_makers
from sdcaudit.masking.blind.features.scores import Feature, Item
from sdcaudit.masking.blind.series.earlier_figures import job_of, replicate_changes, same_figures, unchanged_figures
from sdcaudit.masking.job import Job
from sdcaudit.series.result import CHANGE, POOLED

MOST_FIGURES = 2_000
LEAST_CHANGE = 0.15
"""A change counts if its standard error is at least this share of the mean's. A smaller one is a correction."""
COLUMNS = ["estimate", "since", "weight", "variable", "level", "domain", "value", "true_se", "masked_se", "se_ratio"]


@dataclass(frozen=True, eq=False)
class _ReleaseMeans:
    """The means in one release: their `value` m, their weight total `mass` W, and the deviations of S and of W.

    `true` is (S, W) × PSUs × means, and `masked` is (S, W) × replicates × means. A mean that the release lacks has
    a `mass` of 0.
    """

    value: FloatArray
    mass: FloatArray
    psu_numbers: IntArray
    true: FloatArray
    masked: FloatArray

    @classmethod
    def of(
        cls,
        job: Job,
        found: Mapping[int, Feature],
        n: int,
        psu_numbers: IntArray,
        replicates: Callable[[int], Replicates],
    ) -> "_ReleaseMeans":
        """Gather `n` means, of which the release has those `found`, by their place."""
        places, scores = list(found), [replace(feature, scale=1.0) for feature in found.values()]
        features = scores + [replace(each, item=Item(each.item.column, "present"), centre=0.0) for each in scores]
        totals = np.array([job.tables[feature.table].weight.sum() for feature in features])
        count = replicates(0).n_replicates
        value, mass = np.zeros((2, n))
        value[places], mass[places] = [each.centre for each in scores], [each.mass for each in scores]
        true, masked = np.zeros((2, job.design.n_psus, n), dtype=np.float32), np.zeros((2, count, n))
        true[:, :, places] = np.split(psu_contrasts(job, features) * totals, 2, axis=1)
        masked[:, :, places] = np.split(replicate_changes(features, replicates, count).T * totals, 2, axis=1)
        return cls(value, mass, psu_numbers, true, masked)


def compare_pooled_errors(
    job: Job,
    replicates: Sequence[Replicates],
    wanted: Sequence[tuple[str, Sequence[str], Sequence[str]]],
    names: Sequence[str],
) -> pd.DataFrame:
    """Return a row for each mean pooled over all releases that have it, and for its change since each earlier one.

    For each table of the job, `wanted` gives a name, the variables (by default all) and the domains. `names` are those
    of the earlier releases. A mean that differs in only a few records, as after a correction, has no row for a change.
    """
    tables = feature_makers(job.tables)
    figures = [
        (title, *figure)
        for table, (title, variables, domains) in zip(tables, wanted, strict=True)
        for figure in islice(_figures(table, variables, domains), MOST_FIGURES // len(tables))
    ]
    labels = pd.DataFrame([figure[:-1] for figure in figures], columns=COLUMNS[2:6])
    features = [figure[-1] for figure in figures]
    present, n = dict(enumerate(features)), len(features)
    now = _ReleaseMeans.of(job, present, n, np.arange(job.design.n_psus), replicates.__getitem__)
    own_se = _standard_errors([now], [(_over(1, now.mass), 0)])[0]
    varies = own_se > 1e-6 * np.array([1 / each.scale for each in features])  # A control total has no variance.

    releases, changes = [now], []
    for number, (name, previous) in enumerate(zip(names, job.earlier, strict=True)):
        job.progress("Pricing pooled means and changes", number / len(names))
        same = same_figures(features, previous)
        found = {place: each for place, each in same.items() if not each.is_coarse}
        then = _ReleaseMeans.of(job_of(previous, job), found, n, previous.psu_numbers, previous.replicates)
        releases.append(then)
        errors = _standard_errors([now, then], [(1 / now.mass, 0), (_over(-1, then.mass), 0)])
        counts = varies & (then.mass > 0) & (errors[0] > LEAST_CHANGE * own_se)
        counts &= ~unchanged_figures(job, features, previous, found)
        changes.append(_rows(labels, CHANGE, name, now.value - then.value, *errors)[counts])

    mass = np.sum([each.mass for each in releases], axis=0)
    pooled = np.sum([each.mass * each.value for each in releases], axis=0) / mass
    errors = _standard_errors(releases, [(1 / mass, (each.value - pooled) / mass) for each in releases])
    means = _rows(labels, POOLED, "", pooled, *errors)[varies & (mass > now.mass)]
    return pd.concat([means, *changes], ignore_index=True)[COLUMNS]


def summarise_pooled_errors(table: pd.DataFrame) -> pd.DataFrame:
    """Return the ratios of the standard errors for each kind of estimate, in the whole sample and in domains."""
    where = np.where(table["domain"] == WHOLE_SAMPLE, "whole sample", "domains")
    table = table.assign(where=where, square=(table["se_ratio"].astype(float) - 1) ** 2)
    summary = table.groupby(["estimate", "where"], sort=False).agg(
        figures=("se_ratio", "size"), se_error=("square", "mean"), least=("se_ratio", "min"), most=("se_ratio", "max")
    )
    return summary.assign(se_error=np.sqrt(summary["se_error"])).reset_index()


def _figures(
    table: FeatureMaker, variables: Sequence[str], domains: Sequence[str]
) -> Iterator[tuple[str, str, str, Feature]]:
    """Yield the variable, level, domain and feature of each mean that rests on enough records."""
    groups: list[tuple[str, Callable[[list[Item]], list[Feature]]]] = [(WHOLE_SAMPLE, table.scores)]
    for name in filter(table.is_released, domains):
        groups += [(f"{name} = {_level(level)}", table.scores_in(level)) for level in table.level_items(name)]
    for domain, scores in groups:
        for name in filter(table.is_released, variables or table.table.variables):
            for feature in scores(table.code_items(name) or table.mean_items(name)):
                if not feature.is_coarse:
                    yield name, _level(feature.item), domain, feature


def _level(item: Item) -> str:
    if item.test == "value":
        return ""
    return label_text(item.column.labels[int(item.level)] if item.column.is_coded else item.level)


def _over(number: float, mass: FloatArray) -> FloatArray:
    return np.divide(number, mass, out=np.zeros_like(mass), where=mass > 0)


def _standard_errors(
    releases: Sequence[_ReleaseMeans], factors: Sequence[tuple[FloatArray, FloatArray | float]]
) -> tuple[FloatArray, FloatArray]:
    """Return the true and the replicates' standard errors of Σ (a S + b W), given each release's `factors` a, b."""
    true = np.zeros((max(int(each.psu_numbers.max()) for each in releases) + 1, len(releases[0].mass)))
    masked = np.zeros_like(releases[0].masked[0])
    for each, (of_score, of_mass) in zip(releases, factors, strict=True):
        np.add.at(true, each.psu_numbers, of_score * each.true[0] + of_mass * each.true[1])
        masked += of_score * each.masked[0] + of_mass * each.masked[1]
    return np.linalg.norm(true, axis=0), np.linalg.norm(masked, axis=0)


def _rows(
    labels: pd.DataFrame, estimate: str, since: str, value: FloatArray, true: FloatArray, masked: FloatArray
) -> pd.DataFrame:
    ratio = np.divide(masked, true, out=np.ones_like(true), where=true > 0)
    return labels.assign(estimate=estimate, since=since, value=value, true_se=true, masked_se=masked, se_ratio=ratio)
