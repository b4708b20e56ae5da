"""The settings of a weighting."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field, field_validator

from sdcaudit.columns import label_text
from sdcaudit.errors import UsageError
from sdcaudit.replication.weighting.margins import term_columns
from sdcaudit.replication.weighting.propensity import PropensityMethod
from sdcaudit.settings import ColumnList, Settings


class Weighting(Settings):
    """The weighting to redo in every replicate. The steps that are named run in the order of the fields."""

    naming_columns = ("columns",)

    respondent: str | None = Field(None, description="A 0/1 flag of response. Nonrespondents end with weight 0.")
    nonresponse: ColumnList = Field((), description="The columns whose crossing makes the nonresponse cells.")
    propensity: ColumnList = Field(
        (), description="The predictors of response, in place of cells. Write factor(a) for more than 12 numeric codes."
    )
    propensity_method: PropensityMethod = Field("logistic", description="How the predictors give response rates.")
    household: str | None = Field(None, description="A household id, unique in the file. Members get equal weights.")
    poststratify: ColumnList = Field((), description="The columns whose crossing makes the poststrata.")
    rake: ColumnList = Field((), description="The margins to rake on. Write a*b to cross two columns.")
    greg: ColumnList = Field(
        (), description="The variables of a linear calibration. Write factor(a) for numeric codes, a*b for a crossing."
    )
    bounds: tuple[float, float] | None = Field(
        None, description="For greg and phase2_greg: the least and greatest factor by which a weight may change."
    )
    totals: dict[str, float | dict[str, float]] = Field(
        {}, description="Control totals by margin and level. Without them, replicates meet the full sample's totals."
    )
    phase2: str | None = Field(None, description="A 0/1 flag of a second-phase sample. The others end with weight 0.")
    phase2_strata: ColumnList = Field((), description="The columns whose crossing makes the second phase's strata.")
    phase2_greg: ColumnList = Field(
        (), description="The variables on which the second phase is calibrated to the first, written as for greg."
    )

    @field_validator("totals", mode="before")
    @classmethod
    def _spell_levels(cls, totals: Any) -> Any:
        if not isinstance(totals, Mapping):
            return totals
        return {
            name: {label_text(level): total for level, total in entry.items()} if hasattr(entry, "items") else entry
            for name, entry in totals.items()
        }

    @field_validator("bounds")
    @classmethod
    def _check_bounds(cls, bounds: tuple[float, float] | None) -> tuple[float, float] | None:
        if bounds is not None and not bounds[0] < 1 < bounds[1]:
            raise ValueError("Give a lower bound below 1 and an upper bound above 1, such as 0.3 and 3")
        return bounds

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that the weighting reads. There are none if it does nothing."""
        terms = (*self.propensity, *self.rake, *self.greg, *self.phase2_greg)
        plain = (self.respondent, *self.nonresponse, self.household, *self.poststratify, self.phase2)
        named = (*plain, *self.phase2_strata, *(name for term in terms for name in term_columns(term)))
        return tuple(dict.fromkeys(name for name in named if name))

    def check(self) -> None:
        """Refuse settings that would be ignored."""
        if (self.nonresponse or self.propensity) and not self.respondent:
            raise UsageError(
                "Nonresponse cells or predictors are named, but not who responded.",
                "Name the 0/1 column as respondent.",
            )
        if self.nonresponse and self.propensity:
            raise UsageError("Both nonresponse cells and propensity predictors are named.", "Keep one of the two.")
        if self.propensity_method != "logistic" and not self.propensity:
            raise UsageError("A propensity method is named, but no predictors.", "Name them under propensity.")
        if (self.phase2_strata or self.phase2_greg) and not self.phase2:
            raise UsageError("The second phase has variables, but no records.", "Name its 0/1 column as phase2.")
        if self.bounds and not (self.greg or self.phase2_greg):
            raise UsageError(
                "Bounds apply only to greg and phase2_greg.", "Name the calibration variables, or drop the bounds."
            )
