"""What the user says about the intruder's knowledge and the population."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from sdcaudit.settings import ColumnList, SettingError, Settings


def _number_or_name(value: Any) -> Any:
    try:
        number = float(value)
    except (TypeError, ValueError):
        return value
    if not 1 <= number < float("inf"):
        raise ValueError("Give a number of people, or the name of a column that holds it")
    return number


class RiskSettings(Settings):
    """The settings of a risk assessment. Only `keys` is required."""

    naming_columns = ("keys", "household", "sensitive", "columns")

    keys: ColumnList = Field(min_length=1, description="Identifying variables that an intruder may know.")
    missing: Literal["any", "category"] = Field(
        "any", description="A missing key value matches any value (as in sdcMicro), or is a category of its own."
    )
    missing_codes: ColumnList = Field(
        (), description="Codes that also mean missing: -9 in every column, or age=999 in one."
    )
    population_size: PositiveFloat | None = Field(
        None, description="Number of people in the population. The weights are scaled to add up to it."
    )
    household: str | None = Field(None, description="Household identifier, for household risk.")
    sensitive: ColumnList = Field((), description="Sensitive variables, for l-diversity.")
    recursive_c: PositiveFloat = Field(2.0, description="The constant c of recursive (c, l)-diversity.")
    psu_probability: str | None = Field(None, description="Column with the selection probability of the record's PSU.")
    psu_population: Annotated[float | str | None, BeforeValidator(_number_or_name)] = Field(
        None, description="Number of people who live in a PSU: a column, or one number for all PSUs."
    )
    min_population: PositiveFloat = Field(
        100.0, description="Threshold d0: a combination or an extreme value that fewer people share is unsafe."
    )
    region: str | None = Field(None, description="Region variable, for the small-region estimators and research rule.")
    very_identifying: ColumnList = Field(
        (), description="Sex, ethnic group or nationality. With region, they turn on the rule for research files."
    )
    continuous: ColumnList = Field((), description="Numeric variables to check for extreme values.")
    withheld: ColumnList = Field((), description="Variables left out of the release, which the weight may reveal.")

    @model_validator(mode="after")
    def _research_rule_needs_a_region(self) -> Self:
        if self.very_identifying and self.region is None:
            raise SettingError("very_identifying", "needs a region to be crossed with.", "Give region as well.")
        return self

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that the settings name."""
        single = (self.household, self.psu_probability, self.psu_population, self.region)
        lists = (*self.keys, *self.sensitive, *self.very_identifying, *self.continuous, *self.withheld)
        return tuple(dict.fromkeys([*lists, *(name for name in single if isinstance(name, str))]))
