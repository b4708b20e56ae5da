"""The agency's own tables, tests and models: each estimate, standard error and conclusion, before and after."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.errors import DataError, listing
from sdcaudit.estimation.analyses import Analysis, parse_analysis
from sdcaudit.estimation.domains import WHOLE_SAMPLE
from sdcaudit.estimation.imputations import Draws, rubin
from sdcaudit.estimation.statistics import each_draw
from sdcaudit.estimation.terms import TermReader
from sdcaudit.precision.selection.statistics import Selection
from sdcaudit.precision.variances.estimators import Estimator
from sdcaudit.precision.variances.figures import Figures
from sdcaudit.precision.variances.significance import (
    SIGNIFICANCE,
    JointEstimates,
    against_zero,
    of_equal_groups,
    of_independence,
)

_NAMES, _FIGURES = ["kind", "analysis", "statistic", "domain"], ["estimate", "se", "p"]
COLUMNS = [*_NAMES, "n", *(f"{name}_{side}" for name in _FIGURES for side in ("before", "after")), "outcome"]
SAME, GAINED, LOST, ABSENT = "same", "now significant", "no longer significant", "not in the release"


class OwnAnalyses:
    """The plan's tables, tests and models, computed once on the `original` values under the true design."""

    def __init__(self, selection: Selection, original: pd.DataFrame, truth: Estimator | None) -> None:
        self.data, self.draws = selection.published.data, selection.draws
        self.analyses: list[Analysis] = []
        before: list[tuple[object, ...]] = []
        for kind, text in selection.own:
            parse = partial(parse_analysis, kind=kind, text=text, codes=selection.codes, draws=self.draws)
            released = None
            with suppress(DataError):  # A recode may have removed a value that it names.
                released = parse(self.data)
            try:
                data, analysis = original, parse(original)
            except DataError:
                if released is None:
                    raise
                data, analysis = self.data, released  # It names a value that a recode made.
            if withheld := [name for name in analysis.columns if name in selection.secret]:
                # Its figures stay out, since their names could be the codes of areas.
                before.append((kind, text, f"needs {listing(withheld)}", WHOLE_SAMPLE, len(data), *[np.nan] * 3))
                continue
            before += _rows(data, analysis, truth, self.draws) if truth else []
            self.analyses += [released] if released else []
        self.before = pd.DataFrame(before, columns=[*_NAMES, "n", *_FIGURES])

    def compare(self, released: Estimator) -> pd.DataFrame:
        """Return a row per figure with `n`, its `estimate_`, `se_` and `p_` `before` and `after`, and the `outcome`."""
        rows = [row for analysis in self.analyses for row in _rows(self.data, analysis, released, self.draws)]
        after = pd.DataFrame(rows, columns=self.before.columns)
        names = pd.concat([self.before[_NAMES], after[_NAMES]]).drop_duplicates()
        table = names.merge(self.before, "left", _NAMES).merge(after, "left", _NAMES, suffixes=("_before", "_after"))
        table = table.astype({name: float for name in table if name not in _NAMES})
        table["n"] = table["n_before"].fillna(table["n_after"]).astype(np.int64)
        was, is_now = table["p_before"] < SIGNIFICANCE, table["p_after"] < SIGNIFICANCE
        had, has = (table[[f"se_{side}", f"p_{side}"]].notna().any(axis=1) for side in ("before", "after"))
        is_absent = table["n_after"].isna() | (had & ~has)
        is_gained = is_now & (table["p_before"] >= SIGNIFICANCE)
        table["outcome"] = np.select([is_absent, is_gained, was & ~is_now], [ABSENT, GAINED, LOST], SAME)
        return table[COLUMNS]


def _rows(data: pd.DataFrame, analysis: Analysis, estimator: Estimator, draws: Draws) -> list[tuple[object, ...]]:
    """Return the kind, text, statistic, domain, n, estimate, standard error and p-value of each figure."""
    reader, df = TermReader(data), max(1, estimator.nominal_df)
    turns = list(zip(*(each_draw(statistic, draws) for statistic in analysis.statistics), strict=True))
    by_domain = (  # For each domain, an array of draws × figures. Without imputed variables there is one draw.
        JointEstimates.stack([Figures(reader, statistics, [domain]).jointly(estimator)[0] for statistics in turns])
        for domain in analysis.domains
    )
    if analysis.kind == "test":
        weight = estimator.weight * data[list(turns[0][0].columns)].notna().all(axis=1).to_numpy()
        figures: Iterable[tuple[object, ...]] = [_test(analysis, list(by_domain), weight, df)]
    else:
        figures = _estimates(analysis, by_domain, df)
    return [(analysis.kind, analysis.text, *figure) for figure in figures]


def _estimates(analysis: Analysis, by_domain: Iterable[JointEstimates], df: int) -> Iterator[tuple[object, ...]]:
    """Yield the cells of a table, or the coefficients of a model with the p-values of all but the intercept."""
    labels = [label for statistic in analysis.statistics for label in statistic.labels]
    for domain, by_draw in zip(analysis.domains, by_domain, strict=True):
        found, own_df = _pooled(by_draw, df)
        p = np.full(len(labels), np.nan)
        if analysis.kind == "model":
            p[1:] = against_zero(found).p_values(own_df)[1:]
        for label, *figures in zip(labels, found.n, found.estimate, np.sqrt(found.variance), p, strict=True):
            yield label.removeprefix(f"{analysis.statistics[0].name}: "), domain.name, *figures


def _test(analysis: Analysis, by_group: list[JointEstimates], weight: FloatArray, df: int) -> tuple[object, ...]:
    """Return the t test of the second group less the first, or for more groups or categories Rao and Scott's test."""
    groups, statistics = analysis.domains, analysis.statistics
    if len(groups) == 2 and len(statistics) <= 2:
        found, own_df = _pooled(by_group[1][:, -1:] - by_group[0][:, -1:], df)
        figures = found.n[0], found.estimate[0], np.sqrt(found.variance[0]), against_zero(found).p_values(own_df)[0]
        return statistics[-1].name, f"{groups[1].name} less {groups[0].name}", *figures
    pooled, dfs = zip(*(_pooled(by_draw, df) for by_draw in by_group), strict=True)
    cells, test = JointEstimates.stack(pooled), of_independence if len(statistics) > 1 else of_equal_groups
    sizes = np.array([weight[group.rows].sum() for group in groups]) * np.isfinite(cells.estimate[:, 0])
    p = test(cells, sizes).p_values(np.fmin.reduce(dfs, axis=None))[0] if sizes.any() else np.nan
    name = statistics[0].name if len(statistics) == 1 else statistics[0].columns[0]
    return name, f"all levels of {groups[0].column}", cells.n[:, 0].sum(), np.nan, np.nan, p


def _pooled(by_draw: JointEstimates, df: int) -> tuple[JointEstimates, FloatArray]:
    """Combine draws by Rubin's rules, which add the deviations between draws to those within. Return the df too."""
    count, width = by_draw.estimate.shape
    if count == 1:
        return by_draw[0], np.full(width, df)
    estimate, _, _, own_df = rubin(by_draw.estimate.T, by_draw.variance.T, np.full(width, df))
    between = (by_draw.estimate - estimate) * np.sqrt((1 + 1 / count) / (count - 1))
    deviations = np.vstack([by_draw.deviations.reshape(-1, width) / np.sqrt(count), between])
    return replace(by_draw[0], estimate=estimate, deviations=deviations), own_df
