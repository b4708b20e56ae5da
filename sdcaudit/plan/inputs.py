"""Opening the files that a plan names."""

from typing import Any

from sdcaudit.columns import find_column
from sdcaudit.errors import DataError
from sdcaudit.files.source import Source, open_source
from sdcaudit.plan.plan import Plan
from sdcaudit.settings import SettingError


def open_input(plan: Plan, data: Any = None, *, name_keys: bool = False) -> Source:
    """Open `data`, or else the plan's file, and check that it has every column that the plan names.

    With `name_keys`, a missing column's error says which key of the plan names it.
    """
    options = plan.data
    if plan.existing and plan.existing.design_file:
        if options.replicate_file:
            remedy = "Only one second file can be joined. Put the true design in the file with the replicate weights."
            raise SettingError("design_file", "cannot be used together with replicate_file.", remedy)
        options = options.model_copy(update={"replicate_file": plan.existing.design_file})
    if data is None and options.file is None:
        raise SettingError("data.file", "is missing.", "Name the survey file under [data].")
    source = open_source(options.file if data is None else data, options)  # type: ignore[arg-type]
    for key, column in plan.named_columns():
        try:
            find_column(source.columns, column)
        except DataError as error:
            raise DataError(f"Setting {key}: {error.cause}" if name_keys else error.cause, error.remedy) from None
    return source
