"""The statistics that the user asks to have compared."""

from collections.abc import Collection, Iterable
from typing import Annotated, Any, Self

import pandas as pd
from pydantic import BeforeValidator, Field, model_validator

from sdcaudit.estimation.analyses import Analysis, AnalysisKind, parse_analysis
from sdcaudit.estimation.formula import split_outside
from sdcaudit.estimation.imputations import Draws, Imputations, find_draws
from sdcaudit.settings import ColumnList, SettingError, Settings


def _as_texts(value: Any) -> Any:
    return tuple(filter(None, split_outside(value, ","))) if isinstance(value, str) else value


TextList = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]
"""A setting that takes a list of texts, or one text with commas between them, outside brackets."""


class PrecisionSettings(Settings):
    """The statistics by which the masking is priced."""

    naming_columns = ("variables", "domains")

    variables: ColumnList = Field((), description="Columns whose means or proportions count. Default: all usable ones.")
    statistics: tuple[str, ...] | str = Field((), description="More statistics, such as ratio(a, b) or median(x).")
    domains: ColumnList = Field((), description="Columns whose every level is a domain. Masking spares them too.")
    tables: TextList = Field(
        (), description="Your own tables, steered and shown before and after: smoker by region * sex."
    )
    tests: TextList = Field((), description="Your own tests of a difference between groups, likewise: income by year.")
    models: TextList = Field((), description="Your own regressions, likewise: logistic(smoker = 1 ~ age + sex).")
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

    @property
    def listed(self) -> list[tuple[AnalysisKind, str]]:
        """The kind and the text of each table, test and model."""
        texts: dict[AnalysisKind, tuple[str, ...]] = {"table": self.tables, "test": self.tests, "model": self.models}
        return [(kind, text) for kind in texts for text in dict.fromkeys(texts[kind])]

    def without_listed(self) -> Self:
        """Return the settings for a further weight. The tables, tests and models are those of the main one."""
        return self.model_copy(update={"tables": (), "tests": (), "models": ()})

    def analyses(self, data: pd.DataFrame, codes: Collection[str] = ()) -> list[Analysis]:
        """Return the tables, tests and models. `codes` names the numeric columns that hold categories."""
        return [parse_analysis(data, *each, codes=codes, draws=self.draws(data.columns)) for each in self.listed]

    def imputed_columns(self, header: Iterable[str]) -> tuple[str, ...]:
        """Return every column that is a draw. A masking steers these, whatever else it is told to steer."""
        return tuple(dict.fromkeys(column for columns in self.draws(header).values() for column in columns))
