"""The statistics and domains on which a masking is judged, among them some that nobody named."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.columns import find_columns
from sdcaudit.columns.meaning import Meaning
from sdcaudit.errors import DataError, listing
from sdcaudit.estimation.analyses import AnalysisKind
from sdcaudit.estimation.clustered import by_clustering
from sdcaudit.estimation.imputations import Draws
from sdcaudit.estimation.meanings import numeric_codes, without_missing_codes
from sdcaudit.estimation.statistics import USABLE_LEVELS, Statistic, parse_statistics, usable_variables
from sdcaudit.estimation.terms import TermReader, is_categorical
from sdcaudit.precision.selection.probes import with_probes
from sdcaudit.precision.settings import PrecisionSettings

MOST_DEFAULT_VARIABLES = 200
PROBED_COLUMNS = 7
RANKED = " (by size)"
"""Ends the name of a withheld column whose levels are replaced by their rank, so that no report shows its codes."""

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Selection:
    """The `statistics` to compare, their `domains`, and a `reader` of the data that they are computed from.

    `draws` holds the columns of imputed variables, and `own` the plan's tables, tests and models. The search draws on
    the `public` columns: those `usable` as variables, the numeric `codes` among them, and the categorical ones that
    are `clustered` in PSUs, the most clustered first. The `secret` columns are withheld from the release.
    Where a named statistic needs a column's original values, the reader has those, and `recoded` the published ones.
    """

    reader: TermReader
    statistics: list[Statistic]
    domains: Sequence[str] = ()
    draws: Draws = field(default_factory=dict)
    own: Sequence[tuple[AnalysisKind, str]] = ()
    public: Sequence[str] = ()
    usable: Sequence[str] = ()
    codes: Collection[str] = ()
    clustered: Sequence[str] = ()
    secret: Collection[str] = ()
    recoded: Mapping[str, pd.Series] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @cached_property
    def published(self) -> TermReader:
        return self.reader.with_columns(self.recoded)

    @property
    def probed(self) -> list[str]:
        """The columns whose levels are looked at as domains, unasked."""
        return [name for name in self.clustered[:PROBED_COLUMNS] if name not in self.domains]

    def with_groupings(self, main: "Selection", row: IntArray, psu: IntArray) -> "Selection":
        """Give a linked table the main one's clustered columns and domains, which analysts will merge on."""
        names = [
            name
            for name in dict.fromkeys([*main.domains, *main.probed])
            if name in main.public and name not in self.reader.data
        ]
        index = self.reader.data.index
        reader = self.reader.with_columns({name: main.reader.column(name).take(row).set_axis(index) for name in names})
        return replace(self, reader=reader, clustered=by_clustering(reader, psu, [*self.clustered, *names]))


def select_statistics(
    data: pd.DataFrame,
    settings: PrecisionSettings,
    *,
    exclude: Collection[str],
    secret: Collection[str],
    meanings: Mapping[str, Meaning] | None = None,
    original: pd.DataFrame | None = None,
    psu: IntArray | None = None,
    probes: bool = False,
) -> Selection:
    """Take the statistics that the settings name, or else the means and proportions of every usable column.

    `data` holds the values as published, and `original` those before protection. The `meanings` say which values are
    missing and which numbers are codes. Given each record's true `psu`, the most clustered columns are probed as
    domains. Names of statistics and domains reach the report, so a `secret` column's values are replaced by their rank.
    """
    draws, meanings = settings.draws(data.columns), meanings or {}
    lost = _lost_to_recoding(data, original, settings, draws)
    recoded = {name: without_missing_codes(data, meanings, [name])[name] for name in lost}
    notes = []
    if original is not None and lost:
        data = pd.DataFrame({name: original[name] if name in lost else data[name] for name in data}, copy=False)
        notes.append(
            f"The named statistics use values of {listing(lost)} that are not published, so precision is measured on "
            "these before their protection."
        )
    data = without_missing_codes(data, meanings, data.columns)
    reader = TermReader(data)
    variables, domains = (find_columns(data.columns, names) for names in (settings.variables, settings.domains))
    hidden = {name.strip().casefold() for name in exclude}
    public = [str(name) for name in data.columns if str(name).strip().casefold() not in hidden]
    is_named, imputed = bool(variables or settings.statistics), settings.imputed_columns(data.columns)
    usable = usable_variables(data, exclude) if probes or psu is not None or not is_named else []
    codes = numeric_codes(data, meanings, {*usable, *variables, *(public if settings.listed else ())} - {*imputed})
    usable = [name for name in usable if name not in codes or len(reader.levels(name)) <= USABLE_LEVELS]
    single = [name for name in usable if name not in imputed]

    aliases = {name: name + RANKED for name in (*variables, *domains) if name in secret}
    reader = reader.with_columns({alias: _ranked(data[name]) for name, alias in aliases.items()})
    variables, domains = ([aliases.get(name, name) for name in names] for names in (variables, domains))
    if not is_named:
        variables = evenly_spaced(single, MOST_DEFAULT_VARIABLES)
        if len(single) > len(variables):
            notes.append(
                f"Precision is measured on {len(variables)} of the {len(single):,} usable columns, from all parts of "
                "the file. Name the variables to choose others."
            )
    statistics = parse_statistics(
        reader, variables=[*draws, *variables], statistics=settings.statistics, codes=codes, draws=draws
    )
    clustered = [] if psu is None else by_clustering(reader, psu, single)
    if probes:
        used = {column for each in statistics for name in each.columns for column in draws.get(name, [name])[:1]}
        chosen = [name for name in usable if name in used]
        planned = [*domains, *clustered[:PROBED_COLUMNS]]
        reader, found = with_probes(reader, chosen if len(chosen) > 1 else usable, planned=planned, codes=codes)
        statistics += found
    later_draws = {column for columns in draws.values() for column in columns[1:]}
    usable = [name for name in usable if name not in later_draws]
    return Selection(
        reader=reader,
        statistics=statistics,
        domains=domains,
        draws=draws,
        own=settings.listed,
        public=public,
        usable=usable,
        codes=codes,
        clustered=clustered,
        secret=secret,
        recoded=recoded,
        notes=tuple(notes),
    )


def evenly_spaced(items: Sequence[T], most: int) -> list[T]:
    """Return at most so many items, evenly spaced. A masking that cannot steer them all takes the first ones."""
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[round(place)] for place in places]


def _lost_to_recoding(
    data: pd.DataFrame, original: pd.DataFrame | None, settings: PrecisionSettings, draws: Draws
) -> list[str]:
    """Return the columns whose recoding leaves a named statistic without meaning, such as median(age) in classes."""
    if original is None or not settings.statistics:
        return []
    try:
        named = parse_statistics(original, statistics=settings.statistics, draws=draws)
    except DataError:  # They name a recoded value, or else the mistake is reported on the published ones.
        return []
    terms = [term for each in named for term in each.terms if term.column in original and term.column in data]
    lost = [
        str(term.column)
        for term in terms
        if (is_categorical(data[term.column]) and not is_categorical(original[term.column]))
        or (term.level is not None and data[term.column].nunique() < original[term.column].nunique())
    ]
    return list(dict.fromkeys(lost))


def _ranked(column: pd.Series) -> pd.Series:
    """Replace each value by its rank in frequency: #1, #2 and so on."""
    sizes = column.value_counts()
    width = len(str(len(sizes)))
    return column.map({value: f"#{rank:0{width}}" for rank, value in enumerate(sizes.index, start=1)})
