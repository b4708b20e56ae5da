"""The settings of the three swaps."""

from typing import Literal

from pydantic import Field

from sdcaudit.masking.method import MaskingMethod, TakesDomains, TakesVariables, TakesWithin
from sdcaudit.settings import ColumnList, SettingError

DEFAULT_RATE = 0.3
DEFAULT_SPREAD = 0.2
DEFAULT_NEIGHBOURS = 10


class SwapSettings(TakesVariables, TakesWithin):
    rate: float | None = Field(
        None, gt=0, lt=1, description=f"The share of each PSU's units that leave it. Default: {DEFAULT_RATE}."
    )
    spread: float | None = Field(
        None,
        gt=0,
        le=1,
        description="The largest share of a PSU's arrivals that come from one other PSU. "
        f"Default: {DEFAULT_SPREAD}, or the least that is possible if that is more.",
    )
    categorical: ColumnList = Field((), description="Numeric variables whose values are codes for categories.")


class PairSwapSettings(SwapSettings):
    high_risk: ColumnList = Field((), description='Swap only these PSUs, each named as "STRATUM/PSU", with the rest.')
    neighbours: int | None = Field(
        None, ge=1, le=200, description=f"How many near units each may be paired with. Default: {DEFAULT_NEIGHBOURS}."
    )


class MatchSwapSettings(PairSwapSettings):
    matching: Literal["distance", "fellegi-sunter"] | None = Field(
        None, description="Match on distance (default), or on Fellegi-Sunter weights and then sample the pairs."
    )
    threshold: float | None = Field(None, description="The least Fellegi-Sunter weight of a good pair. Default: 0.")

    def check(self) -> None:
        if self.threshold is not None and self.matching != "fellegi-sunter":
            raise SettingError(
                "threshold", "applies only to Fellegi-Sunter weights.", "Set matching to fellegi-sunter."
            )


class BalancedSwapSettings(SwapSettings, TakesDomains):
    pass


MATCH_SWAP = MaskingMethod("match-swap", "sdcaudit.masking.swapping.pair_swap:match_swap", MatchSwapSettings)
SEQUENTIAL_SWAP = MaskingMethod(
    "sequential-swap", "sdcaudit.masking.swapping.pair_swap:sequential_swap", PairSwapSettings
)
BALANCED_SWAP = MaskingMethod(
    "balanced-swap", "sdcaudit.masking.swapping.balanced_swap:balanced_swap", BalancedSwapSettings
)
