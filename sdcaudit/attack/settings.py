"""The [attack] section of a plan."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from sdcaudit.columns import split_names
from sdcaudit.settings import ColumnList, Settings


def _as_paths(value: Any) -> Any:
    if isinstance(value, str) and not Path(value).exists():
        return split_names(value)
    return [value] if isinstance(value, str | Path) else value


class AttackSettings(Settings):
    """How the intruders are run."""

    naming_columns = ("cross",)

    cross: ColumnList = Field(default=(), description="Released columns to split the recovered clusters by.")
    baseline: bool = Field(default=True, description="Also run the slow hierarchical clustering of Lu (2004).")
    earlier_releases: Annotated[tuple[Path, ...], BeforeValidator(_as_paths)] = Field(
        (), description="Public files of the same sample, which an intruder links to this one by their values."
    )
    clusters: Literal["areas", "households", "none"] = Field(
        "areas",
        description="What the PSUs are. Households are no secret, and a sample without a PSU must say none. "
        "The intruders are then scored on the strata.",
    )
    public_strata: bool = Field(False, description="The strata are no secret: only what lies inside them is scored.")
