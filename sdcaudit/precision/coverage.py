"""How often 95% intervals hold the truth, when the file stands in for a population and is sampled again and again.

A standard error that differs from the true design's need not be wrong: with few PSUs, that one is noisy too.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, cross, first_rows, group_sums
from sdcaudit.design import Design, Replicates
from sdcaudit.estimation.domains import make_domains
from sdcaudit.estimation.statistics import Statistic, mean_of, parse_statistics
from sdcaudit.estimation.terms import Term, TermReader, is_categorical
from sdcaudit.precision.selection.probes import with_probes
from sdcaudit.precision.selection.statistics import evenly_spaced
from sdcaudit.precision.variances.estimators import Estimator, ReplicateEstimator, TaylorEstimator
from sdcaudit.precision.variances.figures import Figures
from sdcaudit.precision.variances.intervals import t_quantile
from sdcaudit.results import Progress, no_progress

WAYS = {"release": "The release", "true_design": "True design", "no_design": "Design ignored"}
N_MEANS, N_QUANTILES, N_REGRESSIONS = 30, 12, 12
SHARES = [0.2, 0.4, 0.6, 0.8]
"""The orders of the quantiles. Each variable gets every other one."""
LEAST_RECORDS = 100

Kinds = dict[tuple[str, bool], list[Statistic]]
"""Statistics by their kind and by whether the masking steers them."""


@dataclass(frozen=True)
class Sample:
    """The `rows` of the file that were drawn, their design, and their households."""

    rows: IntArray
    design: Design
    household: IntArray | None


@dataclass(frozen=True, eq=False)
class CoverageResult:
    """The share of 95% intervals that covered, with a row of the `table` for each kind of statistic.

    `margin` is twice the simulation's standard error of the gap between the release and the true design.
    """

    runs: int
    table: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        return self.table

    def __str__(self) -> str:
        worst = self.table.loc[(self.table["release"] - self.table["true_design"]).idxmin()]
        return (
            f"In {self.runs:,} simulated samples, the release's 95% intervals covered {worst['release']:.1%} of the "
            f"time where they compare worst ({worst['kind'].lower()}), against {worst['true_design']:.1%} under the "
            f"true design and {worst['no_design']:.1%} if the design is ignored."
        )


def choose_statistics(
    data: pd.DataFrame,
    variables: list[str],
    steered: Collection[str],
    domains: Mapping[str, Collection[str]],
    codes: Collection[str],
) -> tuple[pd.DataFrame, Kinds]:
    """Return means, subgroup means, quantiles and slopes of the variables, and the data with any column they add."""
    kinds: Kinds = {}

    def add(kind: str, statistic: Statistic, is_steered: bool = False) -> None:
        kinds.setdefault((kind, is_steered), []).append(statistic)

    means = parse_statistics(data, variables=evenly_spaced(variables, N_MEANS), codes=codes)
    for mean in evenly_spaced(means, N_MEANS):
        add("Means", mean, mean.columns[0] in steered)
    reader, probes = with_probes(TermReader(data), variables, planned=domains, codes=codes)
    levels = [Term(name, level) for name in domains for level in _large_levels(reader, name)]
    for number, level in enumerate(evenly_spaced(levels * N_MEANS, N_MEANS)):
        term = means[number % len(means)].terms[0]
        probes += [mean_of(term, f"mean({term} where {level})", level)] * (term.column != level.column)
    for probe in probes:
        where = probe.where or Term()
        add("Subgroup means", probe, bool(where.level) and probe.terms[0].column in domains.get(str(where.column), ()))

    numbers = [name for name in variables if name not in codes and not is_categorical(data[name])]
    numbers = [name for name in numbers if data[name].count() > len(data) / 4]
    measures = [name for name in numbers if data[name].nunique() > 12]
    for number, name in enumerate(evenly_spaced(measures, N_QUANTILES)):
        # Woodruff's interval holds a quantile when the interval for the share up to that value holds the share.
        for value in data[name].astype(float).quantile(SHARES[number % 2 :: 2], interpolation="lower").unique():
            add("Quantiles", mean_of(Term(name, at_most=value), f"mean({name} <= {value})"))
    rng = np.random.default_rng(0)  # Every masking of a file is judged on the same regressions.
    for _ in range(N_REGRESSIONS if len(numbers) >= 2 else 0):
        y, *x = (Term(str(name)) for name in rng.choice(numbers, min(3, len(numbers)), replace=False))
        add("Regression slopes", Statistic(f"linear({y} ~ {' + '.join(map(str, x))})", "linear", (y, Term(), *x)))
    return reader.data, kinds


def study_coverage(
    data: pd.DataFrame,
    design: Design,
    kinds: Kinds,
    release: Callable[[Sample], Replicates],
    runs: int,
    rng: np.random.Generator,
    *,
    household: IntArray | None = None,
    progress: Progress = no_progress,
) -> CoverageResult:
    """Draw `runs` samples, let `release` mask each, and count the intervals that hold the whole file's value."""
    statistics = [each for group in kinds.values() for each in group]
    columns = [term.column for each in statistics for term in (*each.terms, each.where) if term and term.column]
    data, whole = data[list(dict.fromkeys(columns))], make_domains(data, ())
    figures = Figures(TermReader(data), statistics, whole)
    truth = figures.measure(TaylorEstimator(design)).estimate[0]
    kind = np.array([number for number, group in enumerate(kinds.values()) for each in group for _ in each.labels])
    is_intercept = np.array([label.endswith(": intercept") for label in figures.labels])
    covered, counted = np.zeros((runs, len(kinds), len(WAYS))), np.zeros((runs, len(kinds)))
    for run in range(runs):
        progress("Measuring coverage", run / runs)
        sample = resample(design, household, rng)
        figures = Figures(TermReader(data.take(sample.rows)), statistics, whole)
        designs = sample.design, Design.from_codes(weight=sample.design.weight)
        estimators: list[Estimator] = [ReplicateEstimator(release(sample)), *map(TaylorEstimator, designs)]
        found = [figures.measure(estimator) for estimator in estimators]
        gaps, errors = np.abs([x.estimate[0] - truth for x in found]), np.sqrt([x.variance[0] for x in found])
        holds = gaps <= t_quantile(np.array([[estimator.nominal_df] for estimator in estimators])) * errors
        varies = errors[2] > 1e-9 * np.abs(found[2].estimate[0])
        counts = np.isfinite(gaps + errors).all(axis=0) & varies & ~is_intercept
        covered[run] = group_sums(kind, 1.0 * (holds & counts).T, len(kinds))
        counted[run] = np.bincount(kind, counts, len(kinds))

    total = np.maximum(counted.sum(axis=0), 1)
    gaps = (covered[..., 0] - covered[..., 1]) / (total / runs)
    table = pd.DataFrame(list(kinds), columns=["kind", "steered"]).assign(
        figures=counted.max(axis=0).astype(int),
        **dict(zip(WAYS, covered.sum(axis=0).T / total, strict=True)),
        margin=2 * gaps.std(axis=0, ddof=1) / np.sqrt(runs) if runs > 1 else np.nan,
    )
    return CoverageResult(runs, table[table["figures"] >= min(3, table["figures"].max())].reset_index(drop=True))


def resample(design: Design, household: IntArray | None, rng: np.random.Generator) -> Sample:
    """Draw each stratum's PSUs with replacement, then the households or records of each PSU likewise.

    The sample has no finite population correction. A stratum that adds no variance is taken as it is.
    """
    own = household if household is not None else design.ssu if design.ssu is not None else np.arange(design.n_records)
    unit = cross(design.psu, own)
    is_fixed = (design.fraction == 1) | (design.psus_per_stratum == 1)
    psus, stratum = _draw(design.psus_per_stratum, np.arange(design.n_strata), is_fixed, rng)
    units, psu = _draw(np.bincount(design.psu[first_rows(unit)]), psus, is_fixed[stratum], rng)
    places, new_unit = _draw(np.bincount(unit), units, np.ones(len(units), dtype=bool), rng)
    rows, psu = np.argsort(unit, kind="stable")[places], psu[new_unit]
    drawn = Design.from_codes(
        weight=design.weight[rows],
        stratum=stratum[psu],
        psu=psu,
        ssu=None if design.ssu is None else new_unit,
        fraction=is_fixed[stratum[psu]].astype(np.float64),
    )
    return Sample(rows, drawn, None if household is None else new_unit)


def _draw(
    sizes: IntArray, groups: IntArray, is_fixed: np.ndarray, rng: np.random.Generator
) -> tuple[IntArray, IntArray]:
    """From each of `groups`, draw as many members as it has. Return them, and the place in `groups` of each."""
    counts = sizes[groups]
    place = np.repeat(np.arange(len(groups)), counts)
    in_turn = np.arange(len(place)) - (np.cumsum(counts) - counts)[place]
    offset = np.where(is_fixed[place], in_turn, rng.integers(counts[place]))
    return (np.cumsum(sizes) - sizes)[groups][place] + offset, place


def _large_levels(reader: TermReader, name: str) -> list[str]:
    return [level for level in reader.levels(name) if np.nansum(reader.values(Term(name, level))) >= LEAST_RECORDS]
