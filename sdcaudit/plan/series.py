"""The section of a plan that names the releases already published from the same sample or the same PSUs."""

from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field

from sdcaudit.settings import ColumnList, Settings

_Folders = Annotated[tuple[Path, ...], BeforeValidator(lambda v: [v] if isinstance(v, str | Path) else v)]


class SeriesSettings(Settings):
    """Releases already published from the same sample or the same PSUs. The new one is made to fit them."""

    naming_columns = ("id",)

    follows: _Folders = Field(
        (),
        description="The output folders of earlier releases to pool with. Each brings the releases that it followed.",
    )
    id: ColumnList = Field(
        (), description="The column, or columns, that name one respondent in all of them. Default: link by values."
    )
