"""The [attack] section of a plan."""

from typing import Literal

from pydantic import Field

from sdcaudit.settings import ColumnList, Settings


class AttackSettings(Settings):
    """How the intruders are run."""

    naming_columns = ("cross",)

    cross: ColumnList = Field(default=(), description="Released columns to split the recovered clusters by.")
    baseline: bool = Field(default=True, description="Also run the slow hierarchical clustering of Lu (2004).")
    clusters: Literal["areas", "households", "none"] = Field(
        "areas",
        description="What the PSUs are. Households are no secret, and a sample without a PSU must say none. "
        "The intruders are then scored on the strata.",
    )
    public_strata: bool = Field(False, description="The strata are no secret: only what lies inside them is scored.")
