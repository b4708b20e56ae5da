"""The statistics that the user asks to have compared."""

from collections.abc import Iterable

from pydantic import Field

from sdcaudit.estimation.imputations import Draws, Imputations, find_draws
from sdcaudit.settings import ColumnList, Settings


class PrecisionSettings(Settings):
    """The statistics by which the masking is priced."""

    naming_columns = ("variables", "domains")

    variables: ColumnList = Field((), description="Columns whose means or proportions count. Default: all usable ones.")
    statistics: tuple[str, ...] | str = Field((), description="More statistics, such as ratio(a, b) or median(x).")
    domains: ColumnList = Field((), description="Columns whose every level is a domain. Masking spares them too.")
    imputations: Imputations = Field(
        {}, description="Plausible values or multiple imputations, as in math=PV*MATH or income=inc1,inc2,inc3."
    )
    coverage: int | None = Field(
        None, ge=1, description="Resample the file this many times, and report how often 95% intervals cover."
    )

    def draws(self, header: Iterable[str]) -> Draws:
        """Return the columns of each imputed variable, in the order of the draws."""
        return find_draws(header, self.imputations)

    def imputed_columns(self, header: Iterable[str]) -> tuple[str, ...]:
        """Return every column that is a draw. A masking steers these, whatever else it is told to steer."""
        return tuple(dict.fromkeys(column for columns in self.draws(header).values() for column in columns))
