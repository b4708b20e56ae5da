"""The thresholds that a committee sets."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from sdcaudit.files.paths import with_home
from sdcaudit.settings import SettingError, Settings

CheckName = Literal[
    "exposure",
    "outsider_exposure",
    "side_channels",
    "privacy_budget",
    "identifiers",
    "area_population",
    "matches",
    "hidden_values",
    "protections",
    "linkage",
    "effective_df",
    "se_error",
    "se_bias",
    "worst_family",
    "estimate_shift",
    "own_analyses",
    "pooling",
    "joining",
]


class Policy(Settings):
    """The thresholds that a release must meet."""

    file: Path | None = Field(
        None, description="A TOML file with the [policy] that an agency's plans share. Keys given here override it."
    )
    max_exposure: float = Field(
        0.5, ge=0, le=1, description="The most that the strongest intruder may learn: 0 is chance, 1 is every PSU."
    )
    max_outsider_exposure: float | None = Field(
        None, ge=0, le=1, description="The same, for intruders that are told no truth. Default: 0.25 from format 2."
    )
    max_side_channel: float = Field(
        0.1, ge=0, le=1, description="The most exposure that the full weight, the row order or an id may add."
    )
    max_epsilon: float | None = Field(
        None, gt=0, le=1000, description="The most privacy budget that a series may spend on a respondent's PSU."
    )
    max_match_rate: float = Field(
        0.01, ge=0, le=1, description="The most expected correct matches, as a share of the records."
    )
    max_read_back: float = Field(
        0.4, ge=0, le=1, description="The most of a variable's protected values that the release may give back."
    )
    min_area_population: float | None = Field(
        None, ge=0, examples=[100_000], description="The fewest people in any area that the release names."
    )
    max_linkage: float | None = Field(
        None, ge=0, le=1, examples=[0.35], description="The most records that their perturbed amounts may lead to."
    )
    min_effective_df: float = Field(8.0, ge=0, description="The least effective degrees of freedom in any domain.")
    max_se_error: float = Field(
        0.2, ge=0, description="The most root mean square of (masked SE / true SE − 1), steered or not."
    )
    max_se_bias: float = Field(
        0.1,
        ge=0,
        description="The most by which standard errors may be off on average, or too small in a family of analyses.",
    )
    max_estimate_shift: float | None = Field(
        None,
        ge=0,
        examples=[0.25],
        description="The most that blurring and protection may typically move estimates, in standard errors.",
    )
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


def shared_policy(path: Path) -> dict[str, Any]:
    """Return the keys of a policy file, which may stand under the heading [policy] or without any."""
    try:
        content = tomllib.loads(with_home(path).read_bytes()[:1_000_000].decode("utf-8-sig"))
    except (OSError, ValueError, RecursionError) as error:
        problem = f"names {path}, which cannot be read: {getattr(error, 'strerror', None) or error}."
        raise SettingError("policy.file", problem, "Give a TOML file in UTF-8, with the keys of [policy].") from None
    given = content["policy"] if isinstance(content.get("policy"), Mapping) else content
    try:
        if Policy(**given).file:
            raise SettingError("file", "names yet another file.", "Give the thresholds themselves there.")
    except SettingError as error:
        raise SettingError(f"{error.key} in {path.name}", error.problem, error.remedy) from None
    return dict(given)


def with_shared(given: Any) -> Any:
    """Fill a plan's [policy] in from the file that it names."""
    if isinstance(given, Mapping) and isinstance(given.get("file"), str | Path):
        return shared_policy(Path(given["file"])) | dict(given)
    return given


def departures(policy: Policy) -> str:
    """Say which file a policy comes from, and where the plan departs from it."""
    assert policy.file is not None
    given = shared_policy(policy.file)
    shared = Policy(**given)
    own = [
        f"{key} is {value}, not {getattr(shared, key)}"
        for key, value in policy
        if key in given and value != getattr(shared, key)
    ]
    own += [f"it waives {', '.join(policy.waive)}"] * bool(policy.waive and "waive" not in given)
    return f"The policy is that of {policy.file.name}" + (
        f", but the plan departs from it: {'; '.join(own)}." if own else "."
    )
