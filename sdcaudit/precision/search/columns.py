"""The columns that the search takes as outcomes, as groupings and as predictors."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, cross
from sdcaudit.estimation.clustered import MOST_LEVELS, by_clustering, least_records
from sdcaudit.estimation.domains import Domain, crossed_domains
from sdcaudit.estimation.statistics import Statistic, mean_of
from sdcaudit.estimation.terms import Term, TermReader, is_categorical
from sdcaudit.precision.selection.statistics import Selection, evenly_spaced

OUTCOMES, GROUPINGS, PREDICTORS = (12, 40), (4, 24), (1, 4)
"""The least and the most columns in each role. A large file gets fewer, so that the work stays in bounds."""
MOST_GROUPING_LEVELS = 60
NEAR_COPY = 0.85
"""An outcome that correlates so with an earlier one confirms nothing, and is left out."""
_WORK, _RECORDS_PER_PSU = 40_000_000, 10
_MANY_PSUS = 50_000
"""With more, each figure is dear and there is little clustering to lose, so the least numbers are halved."""
_SAMPLE = 20_000


@dataclass(frozen=True, eq=False)
class SearchColumns:
    """The `outcomes` with their `correlations`, the large levels of each of the `groupings`, and the `predictors`."""

    outcomes: list[Statistic]
    correlations: FloatArray
    groupings: dict[str, list[Domain]]
    predictors: list[str]


def choose_columns(
    selection: Selection, weight: FloatArray, psu: IntArray, changed: Collection[str] = ()
) -> SearchColumns:
    """Take outcomes from all parts of the file, and first the groupings and predictors that follow the PSUs.

    The columns that protection `changed` are always among the outcomes. The choice involves no masking.
    """
    reader, usable = selection.published, list(selection.usable)
    share = np.sqrt(_WORK / OUTCOMES[1] / GROUPINGS[1] / (len(weight) + _RECORDS_PER_PSU * (psu.max() + 1)))
    n_outcomes, n_groupings, n_predictors = (
        int(np.clip(share * most, max(1, least // 2) if psu.max() > _MANY_PSUS else least, most))
        for least, most in (OUTCOMES, GROUPINGS, PREDICTORS)
    )
    rows = np.flatnonzero(weight)
    rows = rows if len(rows) <= _SAMPLE else np.sort(np.random.default_rng(0).choice(rows, _SAMPLE, replace=False))
    first = [name for name in usable if name in changed]
    numbers = {name for name in usable if name not in selection.codes and not is_categorical(reader.column(name))}
    n_values = {}
    for name in dict.fromkeys([*first, *evenly_spaced(usable, 4 * OUTCOMES[1])]):
        values = reader.source(Term(name))(rows) if name in numbers else reader.codes(name)[rows]
        known = np.sort(values.compress(values == values if name in numbers else values >= 0).astype(np.float64))
        if len(known) >= 2 * least_records(len(rows)) and known[0] < known[-1]:
            n_values[name] = 1 + int(np.count_nonzero(known[1:] != known[:-1]))

    others = evenly_spaced([name for name in n_values if name not in first], n_outcomes)
    outcomes = [
        _outcome(reader, name, rows, is_amount=name in numbers and n_values[name] > 2)
        for name in (*first, *others)
        if name in n_values
    ]
    outcomes, correlations = _without_copies(outcomes, reader, rows, changed)

    varied = [
        name for name in selection.public if MOST_LEVELS // 2 < n_values.get(name, MOST_LEVELS) <= MOST_GROUPING_LEVELS
    ]
    many = by_clustering(reader, psu, varied, levels=range(MOST_LEVELS + 1, MOST_GROUPING_LEVELS + 1))
    few = evenly_spaced([name for name in n_values if n_values[name] <= MOST_LEVELS], n_groupings)
    clustered = selection.clustered
    groupings: dict[str, list[Domain]] = {}
    named = [name for name in selection.domains if name in selection.public][: n_groupings // 4]
    for name in dict.fromkeys([*clustered[:2], *many[:2], *named, *clustered[: n_groupings - 2], *first, *few]):
        is_grouping = name not in first or n_values.get(name, np.inf) <= MOST_LEVELS
        if is_grouping and len(groupings) < n_groupings and (levels := _large_levels(reader, name, weight)):
            groupings[name] = levels

    amounts = [name for name in usable if name in numbers and name not in groupings]
    return SearchColumns(outcomes, correlations, groupings, _most_clustered(reader, amounts, psu, rows)[:n_predictors])


def _outcome(reader: TermReader, name: str, rows: IntArray, *, is_amount: bool) -> Statistic:
    """Return an amount's mean, or the share of the commonest category."""
    term = Term(name, None if is_amount else reader.commonest(name, rows))
    return mean_of(term, f"{'mean' if is_amount else 'proportion'}({term})")


def _without_copies(
    outcomes: list[Statistic], reader: TermReader, rows: IntArray, needed: Collection[str]
) -> tuple[list[Statistic], FloatArray]:
    """Return the outcomes that are no near copy of an earlier one, and their correlations. Blanks count as the mean."""
    values = np.array([reader.source(each.terms[0])(rows) for each in outcomes]).reshape(len(outcomes), len(rows))
    is_known = ~np.isnan(values)
    values = np.where(is_known, values, 0)
    values -= is_known * (values.sum(axis=1) / np.maximum(is_known.sum(axis=1), 1))[:, None]
    values /= np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-300)
    correlations, kept = values @ values.T, list[int]()
    for place, outcome in enumerate(outcomes):
        if outcome.columns[0] in needed or (np.abs(correlations[place, kept]) < NEAR_COPY).all():
            kept.append(place)
    return [outcomes[place] for place in kept], correlations[np.ix_(kept, kept)]


def _large_levels(reader: TermReader, name: str, weight: FloatArray) -> list[Domain]:
    """Return the largest levels, in their own order."""
    if len(reader.levels(name)) > 2 * MOST_GROUPING_LEVELS:  # The sample that it was chosen on showed fewer.
        return []
    levels = crossed_domains(reader, [name])
    sizes = np.array([np.count_nonzero(weight[level.rows]) for level in levels])
    largest = np.sort(np.argsort(-sizes, kind="stable")[:MOST_LEVELS])
    return [levels[place] for place in largest if sizes[place] >= least_records(len(weight))]


def _most_clustered(reader: TermReader, names: Sequence[str], psu: IntArray, rows: IntArray) -> list[str]:
    """Rank amounts by the share of their variance that lies between PSUs, less what chance gives."""
    psu, between = cross(psu[rows]), {}
    for name in names:
        values = reader.source(Term(name))(rows)
        is_known = ~np.isnan(values)
        if is_known.sum() > len(rows) / 4 and np.ptp(known := values[is_known]) > 0:
            sizes, sums = (np.bincount(psu[is_known], each) for each in (None, (known - known.mean()) / known.std()))
            between[name] = ((sums**2 / np.maximum(sizes, 1)).sum() - np.count_nonzero(sizes)) / len(known)
    return sorted(between, key=lambda name: -between[name])
