"""The settings of method combine."""

from typing import Annotated, Literal

from pydantic import Field

from sdcaudit.masking.method import MaskingMethod, TakesDomains, TakesWithin
from sdcaudit.settings import SettingError

Algorithm = Literal["lpt", "lpt-equal", "saoa"]
Objective = Literal["mean", "weighted", "minimum"]


class CombineSettings(TakesDomains, TakesWithin):
    groups: int | None = Field(
        None, ge=1, description="The number of pseudo-strata. Default: half the variance strata, at most 79."
    )
    min_df: float | None = Field(
        None, gt=0, description="Instead of groups: use the fewest that give every domain this effective df."
    )
    min_strata: int | None = Field(
        None, ge=1, description="The fewest variance strata in a group. Default: 2 where there are enough."
    )
    algorithm: Algorithm | None = Field(
        None, description="lpt (default): largest stratum first; lpt-equal: also equal group sizes; saoa: Lee's."
    )
    polish: bool | None = Field(None, description="Improve the groups by moves and exchanges. Default: except saoa.")
    objective: Objective | None = Field(
        None, description="Maximise the mean (default), weighted mean or minimum of the domains' df."
    )
    domain_weights: dict[str, Annotated[float, Field(ge=0)]] | None = Field(
        None, description='Weights for the weighted mean, by domain ("all", "region = 2") or column. Others get 1.'
    )
    kurtosis: float | None = Field(None, gt=1, description="The kurtosis of PSU totals in the df formula. Default: 3.")

    def check(self) -> None:
        if self.groups is not None and self.min_df is not None:
            raise SettingError("min_df", "and groups both fix the number of groups.", "Leave out one of them.")
        if self.objective == "weighted" and not self.domain_weights:
            raise SettingError("domain_weights", "is missing.", "The weighted objective needs a weight for a domain.")
        if self.domain_weights and self.objective not in (None, "weighted"):
            raise SettingError("domain_weights", "applies only to the weighted objective.", "Leave out one of them.")


COMBINE = MaskingMethod("combine", "sdcaudit.masking.combining.combine:combine", CombineSettings)
