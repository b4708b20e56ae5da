"""The [attack] section of a plan."""

from pydantic import Field

from sdcaudit.settings import ColumnList, Settings


class AttackSettings(Settings):
    """How the intruders are run."""

    naming_columns = ("cross",)

    cross: ColumnList = Field(default=(), description="Released columns to split the recovered clusters by.")
    baseline: bool = Field(default=True, description="Also run the slow hierarchical clustering of Lu (2004).")
