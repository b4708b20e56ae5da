"""The sections of a plan that belong to the pipeline itself. The others come from the packages that they set up."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, PositiveInt

from sdcaudit.files.source import ReadOptions
from sdcaudit.masking.step import Method
from sdcaudit.replication.supplied import Declared
from sdcaudit.settings import ColumnList, Settings

CheckName = Literal["exposure", "side_channels", "matches", "effective_df", "se_error", "se_bias"]


class DataSettings(ReadOptions):
    """The survey file, and how to read it."""

    file: Path | None = Field(None, description="The survey file.")


class ExistingRelease(Declared):
    """A release that was made elsewhere. With this section the file is audited as it stands."""

    replicates: ColumnList = Field((), description="The replicate weights: a glob, a range or a list. Default: detect.")
    masked_stratum: str | None = Field(None, description="Published pseudo-strata, in place of replicate weights.")
    masked_psu: str | None = Field(None, description="Published pseudo-PSUs, in place of replicate weights.")
    design_file: Path | None = Field(None, description="A second file that holds the true design, joined on the id.")


class ReleaseSettings(Settings):
    """What the public file holds. Design columns, their copies and earlier replicate weights are always left out."""

    format: Literal["parquet", "csv", "dta", "sav", "xpt"] = Field("parquet", description="The release's file type.")
    drop: ColumnList = Field((), description="More columns to leave out.")
    renumber: ColumnList = Field((), description="Ids to replace by random numbers, since running ids follow the PSUs.")
    publish: ColumnList = Field((), description="Columns to release although they would be left out.")


class PrecisionSettings(Settings):
    """The statistics by which the masking is priced."""

    variables: ColumnList = Field((), description="Columns whose means or proportions count. Default: all usable ones.")
    statistics: tuple[str, ...] | str = Field((), description="More statistics, such as ratio(a, b) or median(x).")
    domains: ColumnList = Field((), description="Columns whose every level is a domain. Masking spares them too.")


class Policy(Settings):
    """The thresholds that a release must meet."""

    max_exposure: float = Field(
        0.5, ge=0, le=1, description="The most that the strongest intruder may learn: 0 is chance, 1 is every PSU."
    )
    max_side_channel: float = Field(
        0.1, ge=0, le=1, description="The most exposure that the full weight, the row order or an id may add."
    )
    max_match_rate: float = Field(
        0.01, ge=0, le=1, description="The most expected correct matches, as a share of the records."
    )
    min_effective_df: float = Field(8.0, ge=0, description="The least effective degrees of freedom in any domain.")
    max_se_error: float = Field(
        0.2, ge=0, description="The most root mean square of (masked SE / true SE − 1), steered or not."
    )
    max_se_bias: float = Field(0.1, ge=0, description="The most by which standard errors may be off on average.")
    waive: tuple[CheckName, ...] = Field(
        (), description="Checks that the verdict ignores. The report still shows them."
    )


class Sweep(Settings):
    """The maskings that `tune` tries. Other options, such as `within`, come from the plan's own masking steps."""

    methods: tuple[Method, ...] = Field(("balanced-swap", "combine"), min_length=1, description="The methods to try.")
    rates: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = Field(
        (0.2, 0.4, 0.5, 0.6, 0.7), min_length=1, description="The rates to try for each swap."
    )
    spreads: tuple[Annotated[float, Field(gt=0, le=1)], ...] = Field(
        (), description="The spreads to try for each swap. Default: the plan's own."
    )
    groups: tuple[PositiveInt, ...] = Field(
        (), description="The numbers of groups to try for combine. Default: from 2 to 8 strata in a group."
    )
    seeds: int = Field(3, ge=1, le=100, description="How often each masking is drawn. It must pass every time.")
