"""The settings of one masking step, and which of them each method takes."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field

from sdcaudit.errors import listing
from sdcaudit.settings import ColumnList, SettingError, Settings

Algorithm = Literal["lpt", "lpt-equal", "saoa"]
Objective = Literal["mean", "weighted", "minimum"]
Cut = Literal["clustered", "alternating", "random"]

DEFAULT_RATE = 0.3
DEFAULT_SPREAD = 0.2
DEFAULT_NEIGHBOURS = 10
DEFAULT_NOISE = 0.3
RECORDS_PER_FEATURE, FEWEST_FEATURES, MOST_FEATURES = 150, 40, 250

_GROUPING = ("groups", "min_df", "min_strata", "algorithm", "polish", "objective", "domain_weights", "kurtosis")
_SWAP = ("rate", "spread", "variables", "categorical", "within")
_PAIRS = (*_SWAP, "high_risk", "neighbours")
METHODS: dict[str, tuple[str, tuple[str, ...]]] = {
    "none": ("methods:leave_unmasked", ()),
    "combine": ("combining.combine:combine", (*_GROUPING, "domains", "within")),
    "split": ("splitting:split", ("cut", "order_by")),
    "recombine": ("splitting:recombine", ("cut", "order_by")),
    "match-swap": ("swapping.pair_swap:pair_swap", (*_PAIRS, "matching", "threshold")),
    "sequential-swap": ("swapping.pair_swap:pair_swap", _PAIRS),
    "balanced-swap": ("swapping.balanced_swap:balanced_swap", (*_SWAP, "domains")),
    "noise": ("noise:announce_noise", ("noise", "cells")),
    "blind": ("blind.method:blind", ("variables", "domains", "features")),
}
"""Each method's function from a `Job` to a `MaskingResult`, which is imported when used, and its options."""

OPTIONS = {method: options for method, (_, options) in METHODS.items()}
if TYPE_CHECKING:
    Method = str
else:
    Method = Literal[tuple(METHODS)]


class MaskingStep(Settings):
    """A masking method with its options. An option left as None takes the default that its description names."""

    naming_columns = ("domains", "within", "order_by", "variables", "categorical", "cells")

    method: Method = Field("balanced-swap", description="How to mask the strata and PSUs; blind hides most.")

    domains: ColumnList = Field((), description="Columns whose every level is a domain that must keep its precision.")
    within: ColumnList = Field((), description="Released columns, such as region, inside which to combine or swap.")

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

    cut: Cut | None = Field(None, description="How to halve a PSU. Default: clustered with order_by, else random.")
    order_by: str | None = Field(None, description="The column that orders a PSU's units before it is halved.")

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
    variables: ColumnList = Field((), description="Columns to steer or match on. Default: every usable column.")
    categorical: ColumnList = Field((), description="Numeric variables whose values are codes for categories.")
    high_risk: ColumnList = Field((), description='Swap only these PSUs, each named as "STRATUM/PSU", with the rest.')
    neighbours: int | None = Field(
        None, ge=1, le=200, description=f"How many near units each may be paired with. Default: {DEFAULT_NEIGHBOURS}."
    )
    matching: Literal["distance", "fellegi-sunter"] | None = Field(
        None, description="Match on distance (default), or on Fellegi-Sunter weights and then sample the pairs."
    )
    threshold: float | None = Field(None, description="The least Fellegi-Sunter weight of a good pair. Default: 0.")

    noise: float | None = Field(
        None, gt=0, lt=1, description=f"D: replicate weights are multiplied by 1 + U(-D, D). Default: {DEFAULT_NOISE}."
    )
    cells: ColumnList = Field(
        (), description="Columns whose cells share their noise. Default: each record has its own."
    )

    features: int | None = Field(
        None,
        ge=1,
        description="How many features keep their covariances as well as their variances. Fewer give less away. "
        f"Default: one for every {RECORDS_PER_FEATURE} records, from {FEWEST_FEATURES} to {MOST_FEATURES}; "
        "fewer in a very small file.",
    )

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        for option in self.options:
            if option not in OPTIONS[self.method]:
                takers = [method for method, options in OPTIONS.items() if option in options]
                remedy = f"Leave it out, or choose a method that takes it: {listing(takers)}."
                raise SettingError(option, f"does not apply to method {self.method}.", remedy)
        if self.threshold is not None and self.matching != "fellegi-sunter":
            raise SettingError(
                "threshold", "applies only to Fellegi-Sunter weights.", "Set matching to fellegi-sunter."
            )
        if self.cut == "clustered" and self.order_by is None:
            raise SettingError("order_by", "is missing.", "Name the column that a clustered cut orders the units by.")
        if self.cut == "random" and self.order_by is not None:
            raise SettingError("order_by", "does not apply to a random cut.", "Leave out one of them.")
        if self.groups is not None and self.min_df is not None:
            raise SettingError("min_df", "and groups both fix the number of groups.", "Leave out one of them.")
        if self.objective == "weighted" and not self.domain_weights:
            raise SettingError("domain_weights", "is missing.", "The weighted objective needs a weight for a domain.")
        if self.domain_weights and self.objective not in (None, "weighted"):
            raise SettingError("domain_weights", "applies only to the weighted objective.", "Leave out one of them.")

    @property
    def options(self) -> dict[str, Any]:
        """The options that were given a value."""
        return {name: value for name, value in self if name != "method" and value not in (None, (), {})}
