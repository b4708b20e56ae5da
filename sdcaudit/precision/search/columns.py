"""The columns that the search takes as outcomes, as groupings and as predictors."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, cross, sample_rows, share_between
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
"""The budget for outcomes × groupings × records. A PSU costs as much time as so many records."""
_MANY_PSUS = 50_000
"""With more, each figure takes long and there is little clustering to lose, so the least numbers are halved."""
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
    n_outcomes, n_groupings, n_predictors = _affordable(len(weight), int(psu.max()) + 1)
    rows = np.flatnonzero(weight)
    rows = rows[sample_rows(len(rows), _SAMPLE, np.random.default_rng(0))]
    protected = [name for name in usable if name in changed]
    numbers = {name for name in usable if name not in selection.codes and not is_categorical(reader.column(name))}
    candidates = dict.fromkeys([*protected, *evenly_spaced(usable, 4 * OUTCOMES[1])])
    counts = {name: _count_values(reader, name, rows, is_number=name in numbers) for name in candidates}
    n_values = {name: count for name, count in counts.items() if count > 1}

    others = evenly_spaced([name for name in n_values if name not in protected], n_outcomes)
    outcomes = [
        _outcome(reader, name, rows, is_amount=name in numbers and n_values[name] > 2)
        for name in (*protected, *others)
        if name in n_values
    ]
    outcomes, correlations = _without_copies(outcomes, reader, rows, changed)
    groupings: dict[str, list[Domain]] = {}
    for name in _grouping_candidates(selection, psu, protected, n_values, n_groupings):
        if len(groupings) < n_groupings and (levels := _large_levels(reader, name, weight)):
            groupings[name] = levels
    amounts = [name for name in usable if name in numbers and name not in groupings]
    return SearchColumns(outcomes, correlations, groupings, _most_clustered(reader, amounts, psu, rows)[:n_predictors])


def _affordable(n_records: int, n_psus: int) -> list[int]:
    """Return how many outcomes, groupings and predictors to take."""
    share = np.sqrt(_WORK / OUTCOMES[1] / GROUPINGS[1] / (n_records + _RECORDS_PER_PSU * n_psus))
    return [
        int(np.clip(share * most, max(1, least // 2) if n_psus > _MANY_PSUS else least, most))
        for least, most in (OUTCOMES, GROUPINGS, PREDICTORS)
    ]


def _count_values(reader: TermReader, name: str, rows: IntArray, *, is_number: bool) -> int:
    """Count a column's distinct values in these rows, or return 0 if too few of them have one."""
    values = reader.source(Term(name))(rows) if is_number else reader.codes(name)[rows]
    known = np.sort(values.compress(~np.isnan(values) if is_number else values >= 0).astype(np.float64))
    return 1 + int(np.count_nonzero(np.diff(known))) if len(known) >= 2 * least_records(len(rows)) else 0


def _grouping_candidates(
    selection: Selection, psu: IntArray, protected: list[str], n_values: dict[str, int], most: int
) -> list[str]:
    """Return columns in order of interest: the most clustered, the named domains, the protected, and then any."""
    # A column with many levels may show only some of them in the sample of rows.
    maybe_many = [
        name for name in selection.public if MOST_LEVELS // 2 < n_values.get(name, MOST_LEVELS) <= MOST_GROUPING_LEVELS
    ]
    many = by_clustering(selection.published, psu, maybe_many, levels=range(MOST_LEVELS + 1, MOST_GROUPING_LEVELS + 1))
    few = [name for name, count in n_values.items() if count <= MOST_LEVELS]
    named, clustered = [name for name in selection.domains if name in selection.public], selection.clustered
    ranked = [*clustered[:2], *many[:2], *named[: most // 4], *clustered[: most - 2], *protected]
    return [name for name in dict.fromkeys(ranked + evenly_spaced(few, most)) if name in few or name not in protected]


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
        if is_known.sum() > len(rows) / 4 and np.ptp(values[is_known]) > 0:
            between[name] = share_between(values[is_known], psu[is_known])
    return sorted(between, key=lambda name: -between[name])
