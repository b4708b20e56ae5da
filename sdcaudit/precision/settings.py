"""The statistics that the user asks to have compared."""

from pydantic import Field

from sdcaudit.settings import ColumnList, Settings


class PrecisionSettings(Settings):
    """The statistics by which the masking is priced."""

    naming_columns = ("variables", "domains")

    variables: ColumnList = Field((), description="Columns whose means or proportions count. Default: all usable ones.")
    statistics: tuple[str, ...] | str = Field((), description="More statistics, such as ratio(a, b) or median(x).")
    domains: ColumnList = Field((), description="Columns whose every level is a domain. Masking spares them too.")
