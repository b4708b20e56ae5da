"""What a masking needs of the earlier releases: their tables, their weight noise, and the changes since then."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.columns import as_numbers
from sdcaudit.columns.meaning import read_meanings
from sdcaudit.estimation.meanings import without_missing_codes
from sdcaudit.estimation.statistics import usable_variables
from sdcaudit.estimation.terms import is_categorical
from sdcaudit.masking.blind.features.scores import EXACT_CASES
from sdcaudit.masking.job import Job, PreviousRelease
from sdcaudit.masking.tables import ReleasedTable
from sdcaudit.release.replicates.tables import weight_names
from sdcaudit.release.study import Study
from sdcaudit.series.digests import MISSING, digests_of
from sdcaudit.series.opening import FollowedRelease, Series
from sdcaudit.series.stored.folder import MAIN

MOST_LEVELS = 12
"""The changes of a text column are steered for each of its levels, if it has no more than these."""


def with_earlier_releases(job: Job, study: Study, series: Series) -> Job:
    """Return the job with the earlier releases, the blur that they gave its records, and the changes to steer."""
    earlier = previous_releases(study, series)
    tables = [
        replace(table, earlier_blur=_earlier_blur(table, number, earlier)) for number, table in enumerate(job.tables)
    ]
    is_panel = bool(series.id) and {*series.id}.isdisjoint(study.withheld)
    changes = _changes(tables[0], earlier) if is_panel else {}
    if changes:
        data = pd.concat([job.data, pd.DataFrame(changes, index=job.data.index)], axis=1)
        meanings = {**read_meanings(data), **(tables[0].meanings or {})}
        tables = [table if table.row is not None else replace(table, data=data, meanings=meanings) for table in tables]
    return replace(job, tables=tables, earlier=earlier, changes=list(changes))


def previous_releases(study: Study, series: Series) -> list[PreviousRelease]:
    """Return the earlier releases, with each of the study's weights matched to its own there."""
    names = weight_names(study)
    return [
        PreviousRelease(
            each.release.design,
            list(each.release.companions.values()),
            each.release.replicates,
            [0, *(_counterpart(each, *name) for name in names[1:])],
            each.partner,
            each.psu_numbers,
        )
        for each in series.earlier
    ]


def _counterpart(earlier: FollowedRelease, table: str, weight: str) -> int | None:
    """Find an extra weight by its own name, and a linked table by the table's."""
    for number, (title, name) in enumerate(earlier.release.companions):
        if title == earlier.table_names.get(table) and (table != MAIN or name.casefold() == weight.casefold()):
            return number
    return None


def _earlier_blur(table: ReleasedTable, number: int, earlier: Sequence[PreviousRelease]) -> FloatArray | None:
    """Return the factor that last blurred each row's weight, or NaN. The rows of one main record share theirs."""
    blur = np.full(len(earlier[0].partner), np.nan)
    for previous in earlier:
        own = previous.counterpart[number]
        if own is None or (then := previous.tables[own]).unblurred is None:
            continue
        rows = np.flatnonzero(then.weight)
        factors = np.full(previous.design.n_records + 1, np.nan)  # The last entry serves the partner −1.
        factors[rows if then.row is None else then.row[rows]] = then.weight[rows] / then.unblurred[rows]
        blur = np.where(np.isnan(factors[previous.partner]), blur, factors[previous.partner])
    return None if np.isnan(blur).all() else np.asarray(table.of_main(blur), dtype=np.float64)


def _changes(table: ReleasedTable, earlier: Sequence[PreviousRelease]) -> dict[str, FloatArray]:
    """Return each respondent's change in each variable since the last release that had both, where many changed.

    An analyst who joins two waves on the id gets these, and estimates their means with this release's weights.
    """
    names = usable_variables(table.data, table.withheld)
    now, changes = _for_analysis(table, names), {}
    for previous in (each for each in earlier if (each.partner >= 0).sum() >= EXACT_CASES):
        shared = [name for name in names if name in previous.tables[0].data]
        then = _for_analysis(previous.tables[0], shared)[shared].reindex(previous.partner).set_axis(now.index)
        for name in shared:
            for title, change in _differences(name, now[name], then[name]).items():
                if np.count_nonzero(np.nan_to_num(change)) >= EXACT_CASES:
                    changes[title] = change
    return changes


def _for_analysis(table: ReleasedTable, names: list[str]) -> pd.DataFrame:
    return without_missing_codes(table.data, table.meanings or read_meanings(table.data), names)


def _differences(name: str, now: pd.Series, then: pd.Series) -> dict[str, FloatArray]:
    if not is_categorical(now):
        return {f"the change in {name}": as_numbers(now) - as_numbers(then)}
    new, old = digests_of(now), digests_of(then)
    levels, is_known = np.unique(new[new != MISSING]), (new != MISSING) & (old != MISSING)
    return {
        f"the change in level {number} of {name}": np.where(is_known, 1.0 * (new == level) - (old == level), np.nan)
        for number, level in enumerate(levels if len(levels) <= MOST_LEVELS else (), start=1)
    }
