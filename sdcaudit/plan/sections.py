"""The sections of a plan that name its files. Most others come from the packages that they set up."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from sdcaudit.files.source import ReadOptions
from sdcaudit.replication.supplied import Declared
from sdcaudit.settings import ColumnList, Settings


class DataSettings(ReadOptions):
    """The survey file, and how to read it."""

    file: Path | None = Field(None, description="The survey file.")


class ExistingRelease(Declared):
    """A release that was made elsewhere. With this section the file is audited as it stands."""

    naming_columns = ("masked_stratum", "masked_psu")

    replicates: ColumnList = Field((), description="The replicate weights: a glob, a range or a list. Default: detect.")
    masked_stratum: str | None = Field(None, description="Published pseudo-strata, in place of replicate weights.")
    masked_psu: str | None = Field(None, description="Published pseudo-PSUs, in place of replicate weights.")
    design_file: Path | None = Field(None, description="A second file that holds the true design, joined on the id.")


class ReleaseSettings(Settings):
    """What the public file holds. Design columns, their copies and earlier replicate weights are always left out."""

    naming_columns = ("drop", "renumber", "publish")

    format: Literal["parquet", "csv", "dta", "sav", "xpt"] = Field("parquet", description="The release's file type.")
    drop: ColumnList = Field((), description="More columns to leave out.")
    renumber: ColumnList = Field((), description="Ids to replace by random numbers, since running ids follow the PSUs.")
    publish: ColumnList = Field((), description="Columns to release although they would be left out.")
