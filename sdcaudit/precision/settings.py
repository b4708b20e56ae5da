"""The statistics that the user asks to have compared."""

from collections.abc import Iterable
from typing import Self

from pydantic import Field, model_validator

from sdcaudit.estimation.imputations import Draws, Imputations, find_draws
from sdcaudit.settings import ColumnList, SettingError, Settings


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

    @model_validator(mode="after")
    def _names_are_columns(self) -> Self:
        for key, names in (("variables", self.variables), ("domains", self.domains)):
            for name in set(names) & self.imputations.keys():
                if name not in self.imputations[name]:
                    remedy = "Imputed variables always count." if key == "variables" else "Name one of its draws."
                    raise SettingError(key, f"cannot hold {name}, which is an imputed variable.", remedy)
        return self

    def draws(self, header: Iterable[str]) -> Draws:
        """Return the columns of each imputed variable, in the order of the draws."""
        return find_draws(header, self.imputations)

    def imputed_columns(self, header: Iterable[str]) -> tuple[str, ...]:
        """Return every column that is a draw. A masking steers these, whatever else it is told to steer."""
        return tuple(dict.fromkeys(column for columns in self.draws(header).values() for column in columns))
