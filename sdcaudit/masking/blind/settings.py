"""The settings of method blind."""

from pydantic import Field

from sdcaudit.masking.method import MaskingMethod, TakesDomains, TakesVariables
from sdcaudit.masking.privacy.budget import MOST_EPSILON

RECORDS_PER_FEATURE, FEWEST_FEATURES, MOST_FEATURES = 150, 40, 250


class BlindSettings(TakesVariables, TakesDomains):
    features: int | None = Field(
        None,
        ge=1,
        description="How many features keep their covariances as well as their variances. Fewer give less away. "
        f"Default: one for every {RECORDS_PER_FEATURE} records, from {FEWEST_FEATURES} to {MOST_FEATURES}; "
        "but no more than a small PSU has records, unless there are very many PSUs.",
    )
    epsilon: float | None = Field(
        None,
        gt=0,
        le=MOST_EPSILON,
        description="A privacy budget for each respondent's PSU, at delta = 1e-5. It bounds what any intruder learns "
        "from the replicate weights, at a cost in precision. features then counts the figures that it is spent on.",
    )


BLIND = MaskingMethod(
    "blind",
    "sdcaudit.masking.blind.method:blind",
    BlindSettings,
    prepare="sdcaudit.masking.blind.method:prepare",
    makes_replicates=True,
    stronger=({"features": 60}, {"features": 20}),
)
