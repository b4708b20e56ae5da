"""Opening the files that a plan names."""

from typing import Any

from sdcaudit.columns import find_column
from sdcaudit.errors import DataError
from sdcaudit.files.source import Source, open_source
from sdcaudit.plan.plan import Plan
from sdcaudit.settings import SettingError


def with_columns_placed(plan: Plan, source: Source) -> Plan:
    """Return the plan with each column of a linked table named in that table's section."""
    homes: dict[str, list[tuple[str, str]]] = {}
    known = {name.strip().casefold() for name in source.columns}
    if strays := {column for _, column in plan.named_columns() if column.strip().casefold() not in known}:
        for table in plan.linked:
            header = {name.casefold(): name for name in open_source(table.file, table).columns}
            for name in (name for name in strays if name.casefold() in header):
                homes.setdefault(name, []).append((table.name, header[name.casefold()]))
    return plan.with_linked_columns(homes)


def open_data(plan: Plan, data: Any) -> Source:
    """Open `data`, or else the plan's file, with the second file that is joined to it."""
    options = plan.data
    if plan.existing and plan.existing.design_file:
        if options.replicate_file:
            remedy = "Only one second file can be joined. Put the true design in the file with the replicate weights."
            raise SettingError("design_file", "cannot be used together with replicate_file.", remedy)
        options = options.model_copy(update={"replicate_file": plan.existing.design_file})
    if data is None and options.file is None:
        raise SettingError("data.file", "is missing.", "Name the survey file under [data].")
    return open_source(options.file if data is None else data, options)  # type: ignore[arg-type]


def require_columns(plan: Plan, source: Source, *, name_keys: bool) -> None:
    """Raise an error for a column that the plan names and the file lacks, with the plan's key if asked to."""
    for key, column in plan.named_columns():
        try:
            find_column(source.columns, column)
        except DataError as error:
            raise DataError(f"Setting {key}: {error.cause}" if name_keys else error.cause, error.remedy) from None
