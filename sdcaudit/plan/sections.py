"""The sections of a plan that name its files. Most others come from the packages that they set up."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from pydantic import Field, ValidationInfo, field_validator

from sdcaudit.files.formats.registry import WRITABLE
from sdcaudit.files.source import ReadOptions
from sdcaudit.replication.supplied import Declared
from sdcaudit.replication.weighting.settings import Weighting
from sdcaudit.settings import ColumnList, Settings

if TYPE_CHECKING:
    FormatName = str
else:
    FormatName = Literal[*WRITABLE]

_TAKEN = r"release|con|prn|aux|nul|(com|lpt)\d"  # The main table, and the names that Windows keeps for devices.


class DataSettings(ReadOptions):
    """The survey file, and how to read it."""

    file: Path | None = Field(None, description="The survey file.")


class ExistingRelease(Declared):
    """A release that was made elsewhere. With this section the file is audited as it stands."""

    naming_columns = ("masked_stratum", "masked_psu")

    replicates: ColumnList = Field((), description="The replicate weights: a glob, a range or a list. Default: detect.")
    multiplicities: ColumnList = Field(
        (),
        description="Counts of draws by which the replicate weights must be multiplied, such as mm*. Default: detect.",
    )
    masked_stratum: str | None = Field(None, description="Published pseudo-strata, in place of replicate weights.")
    masked_psu: str | None = Field(None, description="Published pseudo-PSUs, in place of replicate weights.")
    design_file: Path | None = Field(None, description="A second file that holds the true design, joined on the id.")


class ReleaseSettings(Settings):
    """What the public file holds. Design columns, their copies and earlier replicate weights are always left out."""

    naming_columns = ("drop", "renumber", "publish", "extra_weights")

    format: FormatName = Field("parquet", description="The release's file type.")
    drop: ColumnList = Field((), description="More columns to leave out.")
    renumber: ColumnList = Field((), description="Ids to replace by random numbers, since running ids follow the PSUs.")
    publish: ColumnList = Field((), description="Columns to release although they would be left out.")
    extra_weights: ColumnList = Field(
        (), description="More weights, such as a subsample's. Each gets its own replicates from the same masking."
    )
    weight_noise: float | None = Field(
        None, ge=0, le=0.5, description="Blur the weights by this relative noise, such as 0.1, and calibrate them back."
    )


class LinkedFile(ReadOptions):
    """Another table of the same sample, such as the persons of each household. It shares the main file's masking."""

    name: str = Field(description="The table's name, which is also that of its public file.")
    file: Path = Field(description="The table's file.")
    id: ColumnList = Field(min_length=1, description="The column, or columns, that join it to the main file.")
    main_id: ColumnList = Field(
        (), description="The id's columns in the main file, if they are named otherwise. The release uses these names."
    )
    weight: str | None = Field(None, description="The table's own weight. Default: that of the main record.")
    drop: ColumnList = Field((), description="Columns of this table to leave out.")
    renumber: ColumnList = Field((), description="Ids of this table to renumber, alike in every table that has them.")
    publish: ColumnList = Field((), description="Columns of this table to release although they would be left out.")
    poststratify: ColumnList = Field((), description="The poststrata on which the table's own weight was calibrated.")
    rake: ColumnList = Field((), description="The margins on which it was raked. The replicates allow for that.")
    greg: ColumnList = Field((), description="The variables of its linear calibration, written as under [weighting].")
    variables: ColumnList = Field((), description="The columns whose standard errors count. Default: all.")
    domains: ColumnList = Field((), description="The columns whose levels are this table's subgroups of interest.")

    @property
    def calibration(self) -> Weighting:
        return Weighting(poststratify=self.poststratify, rake=self.rake, greg=self.greg)

    @field_validator("name")
    @classmethod
    def _fit_for_a_file(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z]\w{0,31}", name, re.ASCII) or re.fullmatch(_TAKEN, name, re.IGNORECASE):
            raise ValueError("Give a short name of letters, digits and _, such as persons, that no other file has")
        return name

    @field_validator("main_id")
    @classmethod
    def _one_for_each(cls, names: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        if names and len(names) != len(info.data.get("id", names)):
            raise ValueError("Give one column for each column of id, in the same order")
        return names
