"""The thresholds that a committee sets."""

from typing import Any, Literal

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from sdcaudit.settings import Settings

CheckName = Literal[
    "exposure",
    "outsider_exposure",
    "side_channels",
    "matches",
    "hidden_values",
    "effective_df",
    "se_error",
    "se_bias",
]


class Policy(Settings):
    """The thresholds that a release must meet."""

    max_exposure: float = Field(
        0.5, ge=0, le=1, description="The most that the strongest intruder may learn: 0 is chance, 1 is every PSU."
    )
    max_outsider_exposure: float | None = Field(
        None, ge=0, le=1, description="The same, for intruders that are told no truth. Default: 0.25 from format 2."
    )
    max_side_channel: float = Field(
        0.1, ge=0, le=1, description="The most exposure that the full weight, the row order or an id may add."
    )
    max_match_rate: float = Field(
        0.01, ge=0, le=1, description="The most expected correct matches, as a share of the records."
    )
    max_read_back: float = Field(
        0.4, ge=0, le=1, description="The most of a variable's protected values that the release may give back."
    )
    min_effective_df: float = Field(8.0, ge=0, description="The least effective degrees of freedom in any domain.")
    max_se_error: float = Field(
        0.2, ge=0, description="The most root mean square of (masked SE / true SE − 1), steered or not."
    )
    max_se_bias: float = Field(0.1, ge=0, description="The most by which standard errors may be off on average.")
    se_beyond_noise: bool | None = Field(
        None,
        description="Judge standard errors beyond the noise of the true design's own. Default: true from format 2.",
    )
    se_bias_by_domain: bool | None = Field(
        None,
        description="Hold the worst domain to max_se_bias too, named or clustered. Default: true from format 2.",
    )
    df_only_if_lowered: bool | None = Field(
        None, description="Judge degrees of freedom only where the masking lowers them. Default: true from format 2."
    )
    waive: tuple[CheckName, ...] = Field(
        (), description="Checks that the verdict ignores. The report still shows them."
    )

    @model_serializer(mode="wrap")
    def _as_written(self, write: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A plan of format 1 states six thresholds, so a later one is written only where it was given."""
        return {
            key: value for key, value in write(self).items() if key != "max_read_back" or key in self.model_fields_set
        }
