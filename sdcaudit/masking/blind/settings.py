"""The settings of method blind."""

from pydantic import Field

from sdcaudit.masking.method import MaskingMethod, TakesDomains, TakesVariables

RECORDS_PER_FEATURE, FEWEST_FEATURES, MOST_FEATURES = 150, 40, 250


class BlindSettings(TakesVariables, TakesDomains):
    features: int | None = Field(
        None,
        ge=1,
        description="How many features keep their covariances as well as their variances. Fewer give less away. "
        f"Default: one for every {RECORDS_PER_FEATURE} records, from {FEWEST_FEATURES} to {MOST_FEATURES}; "
        "but no more than a small PSU has records, unless there are very many PSUs.",
    )


BLIND = MaskingMethod(
    "blind",
    "sdcaudit.masking.blind.method:blind",
    BlindSettings,
    makes_replicates=True,
    stronger=({"features": 60}, {"features": 20}),
)
