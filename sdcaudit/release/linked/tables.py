"""Each linked table of a plan as a study of its own."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, nests, same_groups
from sdcaudit.attack.settings import AttackSettings
from sdcaudit.columns import columns_among, describe_rows, find_column, find_columns, full_weight, with_columns
from sdcaudit.columns.meaning import read_meanings
from sdcaudit.errors import DataError, SdcauditError, UsageError, counted, listing
from sdcaudit.files.join import id_codes
from sdcaudit.files.replicate_columns import detect_replicate_sets
from sdcaudit.files.source import Source, open_source
from sdcaudit.plan.plan import Plan
from sdcaudit.plan.sections import LinkedFile, ReleaseSettings
from sdcaudit.precision.settings import PrecisionSettings
from sdcaudit.release.study import Study, TableLink
from sdcaudit.release.withheld.columns import choose_withheld
from sdcaudit.results import Progress


def open_linked(main: Study, progress: Progress) -> Iterator[Study]:
    """Read the linked tables, find each row's main record, and decide what each table withholds."""
    for settings in main.plan.linked:
        progress(f"Reading {settings.name}", 0.0)
        try:
            yield _open(main, settings)
        except SdcauditError as error:
            kind = DataError if isinstance(error, DataError) else UsageError
            raise kind(f"In linked table {settings.name}: {error.cause}", error.remedy) from None


def after_main_protection(table: Study, main: Study) -> Study:
    """Give a table the protected `main` table's weight if it has none, and withhold its copies of protected columns."""
    if not next(each.weight for each in main.plan.linked if each.name == table.name):
        weight = _carried(main.published[main.weight], table.main_row)
        table = replace(table, published=with_columns(table.published, {table.weight: weight}))
    if copies := [name for name in _copies_of_protected(table, main) if name not in (*table.withheld, table.weight)]:
        note = f"Left out, since each repeats a protected column of the main file: {listing(copies)}."
        table = replace(table, withheld=(*table.withheld, *copies), notes=(*table.notes, note))
    return table


def _open(main: Study, settings: LinkedFile) -> Study:
    source, renaming = open_source(settings.file, settings), []
    if names := _main_id_names(source, settings, main):  # The released tables are to join by name, in its exact case.
        source, settings = source.renamed(names), _renamed(settings, names)
        renaming = [f"Its id {listing(names)} goes by the main file's {listing(names.values())}."]
    ids = find_columns(source.columns, settings.id)
    own_weight = settings.weight and find_column(source.columns, settings.weight)
    old_sets = detect_replicate_sets(source.columns, own_weight, source=source)
    data = source.read([name for name in source.columns if not any(name in names for names in old_sets)])
    link = TableLink(settings.name, main, _main_rows(main, data[ids]), tuple(ids))
    weight = own_weight or _inherit_weight(data, link)
    full_weight(data, weight)
    published = data if own_weight else with_columns(data, {weight: _carried(main.published[main.weight], link.row)})

    plan = _plan_of(main.plan, settings, weight, list(data.columns))
    secret = set(columns_among(data.columns, main.withheld)).difference(columns_among(data.columns, settings.publish))
    design = find_columns(main.data.columns, main.plan.design.columns)
    with_design = with_columns(data, {_spelling(data, name): _carried(main.data[name], link.row) for name in design})
    codes = main.plan.missing_codes(settings.name, data.columns)
    meanings = read_meanings(with_design, labels=source.labels, missing_codes=codes)
    chosen, notes = choose_withheld(with_design, meanings, plan, new_weights=True)
    withheld = tuple(name for name in data.columns if name != weight and (name in chosen or name in secret))
    unread = [f"Its own replicate weights, {names[0]} to {names[-1]}, are left out." for names in old_sets]
    notes = [*source.notes, *renaming, *notes, *unread]
    return Study(plan, main.seed, data, published, weight, withheld, notes=tuple(notes), source=source, link=link)


def _main_id_names(source: Source, settings: LinkedFile, main: Study) -> dict[str, str]:
    """Return the main file's name for each column of the table's id that it spells otherwise."""
    try:
        own = [find_column(source.columns, name) for name in settings.id]
    except DataError as error:
        remedy = f"{error.remedy} Give the table's own names as id, and the main file's as main_id."
        raise DataError(error.cause, remedy) from None
    try:
        theirs = [find_column(main.data.columns, name) for name in settings.main_id or settings.id]
    except DataError as error:
        remedy = f"{error.remedy} If the id has other names there, give them as main_id."
        raise DataError(f"The main file lacks its id. {error.cause}", remedy) from None
    names = {old: new for old, new in zip(own, theirs, strict=True) if old != new}
    others = {name.casefold() for name in source.columns if name not in names}
    if taken := [name for name in names.values() if name.casefold() in others]:
        raise DataError(
            f"Its id would be released as {listing(taken)}, but it has another column of that name.",
            "Rename that column, or name it as the id.",
        )
    return names


def _renamed(settings: LinkedFile, names: dict[str, str]) -> LinkedFile:
    folded = {old.casefold(): new for old, new in names.items()}
    lists = {
        key: tuple(folded.get(name.strip().casefold(), name) for name in getattr(settings, key))
        for key in ("id", "drop", "renumber", "publish", "variables", "domains")
    }
    return settings.model_copy(update=lists)


def _main_rows(main: Study, ids: pd.DataFrame) -> IntArray:
    """Return each row's main record. Where several share its id, it is the first of them that has weight."""
    names = list(ids.columns)
    for frame, where in ((main.data[names], "the main file"), (ids, "the table")):
        if (blank := frame.isna().any(axis=1).to_numpy()).any():
            raise DataError(f"The id is missing in {where} ({describe_rows(blank)}).", "Give every row an id.")
    own, theirs = id_codes(main.data[names], ids)
    if main.truth and not nests(own, main.truth.psu):
        raise DataError(
            f"In the main file, records of different PSUs share a value of {listing(names)}.",
            "If the id starts again in every PSU, name the stratum and the PSU as part of it.",
        )
    last_wins = np.lexsort((-np.arange(len(own)), full_weight(main.published, main.weight) > 0))
    leader = np.full(max(own.max(), theirs.max()) + 1, -1)
    leader[own[last_wins]] = last_wins
    if (orphan := leader[theirs] < 0).any():
        raise DataError(
            f"The main file has no record for {counted(int(orphan.sum()), 'row')} ({describe_rows(orphan)}).",
            f"Check that the files belong together, and that {listing(names)} means the same in both.",
        )
    return leader[theirs]


def _inherit_weight(data: pd.DataFrame, link: TableLink) -> str:
    """Give the table the weight of its main records. It may hold a copy of that weight already."""
    inherited = full_weight(link.main.data, link.main.weight)[link.row]
    name = _spelling(data, link.main.weight)
    if name in data and not np.allclose(full_weight(data, name), inherited, rtol=1e-6, atol=0):
        raise DataError(
            f"It has a column {name}, which differs from the main file's weight of that name.",
            f'If it is the table\'s own weight, add weight = "{name}". Otherwise rename it.',
        )
    data[name] = inherited
    return name


def _plan_of(plan: Plan, settings: LinkedFile, weight: str, header: list[str]) -> Plan:
    """Return the plan as it bears on one table. What it says of a main column holds for one of the same name."""
    renumber = [*plan.release.renumber, *(name for table in plan.linked for name in table.renumber)]
    release = ReleaseSettings(
        format=plan.release.format,
        drop=find_columns(header, settings.drop),
        renumber=[*find_columns(header, settings.renumber), *columns_among(header, renumber)],
        publish=[*find_columns(header, settings.publish), *columns_among(header, plan.release.publish)],
    )
    precision = PrecisionSettings(
        variables=find_columns(header, settings.variables),
        domains=[*find_columns(header, settings.domains), *columns_among(header, plan.precision.domains)],
    )
    find_columns(header, settings.calibration.columns)
    return Plan(
        format_version=plan.format_version,
        design=plan.design.model_copy(update={"weight": weight}),
        weighting=settings.calibration,
        release=release,
        attack=AttackSettings(clusters=plan.attack.clusters, public_strata=plan.attack.public_strata),
        precision=precision,
    )


def _copies_of_protected(table: Study, main: Study) -> list[str]:
    """Return the columns that code the same groups as a main column did before protection changed it."""
    public = main.data.columns.intersection(main.public_columns)
    changed = [name for name in public if not main.data[name].equals(main.published[name])]
    before = [codes for name in changed if np.ptp(codes := main.meanings[name].levels[0][table.main_row])]
    others = table.data.columns.difference([*table.id, main.weight], sort=False)
    return [name for name in others if any(same_groups(codes, table.meanings[name].levels[0]) for codes in before)]


def _carried(column: pd.Series, row: IntArray) -> pd.Series:
    return column.take(row).reset_index(drop=True)


def _spelling(data: pd.DataFrame, name: str) -> str:
    """Return a main column's name as the table spells it, if it has such a column."""
    return next(iter(columns_among(data.columns, [name])), name)
