"""Blur the full weights, which in school and facility surveys are nearly constant in a PSU, and calibrate them back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.errors import DataError, counted
from sdcaudit.masking.blind.features.matrix import FactorUnits, FeatureMatrix
from sdcaudit.masking.blind.features.scores import Feature
from sdcaudit.masking.blind.figures.domains import KINDS, DomainFigures
from sdcaudit.masking.blind.figures.priorities import MOST_FIGURES, choose_figures, quick_figures
from sdcaudit.masking.blind.figures.steered import SteeredFigures
from sdcaudit.masking.job import Job
from sdcaudit.masking.result import MaskingResult
from sdcaudit.masking.tables import ReleasedTable

LEAST_FACTOR = 0.05
RECORDS_PER_CELL = 10
"""Each calibrated total takes some of the noise away, so further tables are added only up to this rate."""
_SAME_RATIO = 1e-4
"""Two weights whose ratio varies by less are multiples of each other, but for rounding."""
_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class Blur:
    """For each table, the factor of each main record's weights, for noise of this `size`."""

    size: float
    factors: list[FloatArray]
    n_variables: int

    @property
    def factor(self) -> FloatArray:
        """The factors of the main weight."""
        return self.factors[0]

    def apply(self, tables: Sequence[ReleasedTable]) -> list[ReleasedTable]:
        return [table.blurred(factor) for table, factor in zip(tables, self.factors, strict=True)]

    def noted_in(self, result: MaskingResult) -> MaskingResult:
        """Add the noise to the summary of a masking step."""
        summary = (
            f"{result.summary} The full weight has noise of {self.size:.0%}, which leaves the means of "
            f"{counted(self.n_variables, 'variable')} as they were."
        )
        return replace(result, summary=summary, details=result.details | {"weight_noise": self.size})


def blur_weight(job: Job, size: float) -> Blur:
    """Multiply the weights by lognormal noise, then make the least change that restores every steered total.

    A household shares its noise. Each further weight has the noise of an earlier one, and more of its own if their
    ratio varies, since that ratio could give the PSUs away. The steered totals are those of blind replicates, the
    control totals among them, and two-way tables.
    """
    units = FactorUnits(job.tables, job.household)
    figures = choose_figures(job, units)
    features = _totals_to_restore(figures, units.n_weighted)
    sources = [(0, size), *(_noise_source(job.tables, number, size) for number in range(1, len(job.tables)))]
    leader = list(range(len(sources)))  # For each table, the first of those that have the very same noise.
    for number, (earlier, own) in enumerate(sources):
        leader[number] = number if own else leader[earlier]
    factors: dict[int, FloatArray] = {}
    for number in dict.fromkeys(leader):
        (earlier, own), members = sources[number], [each for each, first in enumerate(leader) if first == number]
        noise = np.exp(own * job.rng.standard_normal(units.count) - own**2 / 2) * factors.get(leader[earlier], 1)
        _keep_earlier_blur(noise, job.tables[number], units.of_record)
        held = [replace(each, table=members.index(each.table)) for each in features if each.table in members]
        own_units = FactorUnits([job.tables[each] for each in members], job.household, len(units.of_record))
        factors[number] = _calibrated(noise, own_units, held)
    return Blur(size, [factors[number][units.of_record] for number in leader], len(figures.variables))


def _noise_source(tables: Sequence[ReleasedTable], number: int, size: float) -> tuple[int, float]:
    """Return the earlier weight whose noise this one shares, and the size of the noise that it adds.

    A weight that is nearly a multiple of an earlier one needs only enough to drown the range of their ratio. With
    independent noise, an outsider could average the two.
    """
    ranges = [_log_ratio_range(tables[number], earlier, len(tables[0].weight)) for earlier in tables[:number]]
    nearest = int(np.argmin(ranges))
    if 2 * ranges[nearest] >= size:
        return 0, size
    return nearest, 2 * ranges[nearest] if ranges[nearest] > _SAME_RATIO else 0.0


def _log_ratio_range(table: ReleasedTable, other: ReleasedTable, n_records: int) -> float:
    """Return the range of the log ratio of two weights over the records that have both, or ∞ if none has."""
    theirs = other.weight
    if other.row is not None:
        theirs = np.zeros(n_records)
        np.maximum.at(theirs, other.row, other.weight)
    theirs = table.of_main(theirs)
    both = (table.weight > 0) & (theirs > 0)
    return float(np.ptp(np.log(table.weight[both] / theirs[both]))) if both.any() else np.inf


def _keep_earlier_blur(noise: FloatArray, table: ReleasedTable, unit_of_record: IntArray) -> None:
    """Give a unit that was released before its earlier factor, since two draws could be averaged."""
    if table.earlier_blur is not None:
        seen = ~np.isnan(table.earlier_blur)
        noise[table.of_main(unit_of_record)[seen]] = table.earlier_blur[seen]


def _totals_to_restore(figures: SteeredFigures, n_units: int) -> list[Feature]:
    """Return the steered features, the table of any two domain columns, and further tables as far as they fit."""
    crossed = (
        table.scores_in(level)(table.level_items(second))
        for first, second in combinations(figures.domains, 2)
        for table in figures.tables
        if table.has_domain(first) and table.has_domain(second)
        for level in table.level_items(first)
    )
    figures.add(crossed, min(len(figures.features) + n_units // RECORDS_PER_CELL, figures.n_fixed + MOST_FIGURES))
    figures.add(_further_tables(figures), min(n_units // RECORDS_PER_CELL, quick_figures(n_units)))
    # Each total takes some of the noise away, so only as many bounded figures count as the file can carry exactly.
    spare = set(figures.bounded[int(figures.exact_share * len(figures.bounded)) :])
    return [each for place, each in enumerate(figures.features) if not (each.is_rare or place in spare)]


def _further_tables(figures: SteeredFigures) -> Iterator[list[Feature]]:
    """Yield each variable's figures in the levels of each column of categories that is no domain yet."""
    tables, main, done = figures.tables, figures.tables[0], set(figures.domains)
    variables = [(table, name) for name in figures.variables for table in tables if table.is_released(name)]
    for name in figures.variables:
        if name not in done and main.is_released(name) and main.is_grouping(name):
            done.add(name)
            domain = DomainFigures(name, [(table, each) for table, each in variables if each not in done], tables)
            for kind in KINDS:
                yield from domain.estimates(kind)


def _calibrated(factor: FloatArray, units: FactorUnits, features: list[Feature]) -> FloatArray:
    """Calibrate linearly: take out of factor − 1 its regression on the features. Repeat if a factor gets too small."""
    from scipy.linalg import cho_factor, cho_solve

    matrix = FeatureMatrix(units, features, is_exact=True)
    gram = matrix.gram()
    size = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))[:, None]
    solver = cho_factor(gram / size.T / size + 1e-11 * np.eye(len(gram)))  # Features overlap.
    for _ in range(_ROUNDS):
        np.maximum(factor, 2 * LEAST_FACTOR, out=factor)
        totals = matrix.totals(lambda block: factor[block.units, None] - 1)
        matrix.add_to(factor[:, None], -cho_solve(solver, totals / size) / size)
        if factor.min() >= LEAST_FACTOR:
            return factor
    raise DataError(
        "The blurred weights cannot be calibrated back without some falling near 0.",
        "Ask for less weight noise, or name fewer variables and domains.",
    )
