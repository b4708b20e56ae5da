"""What a masking method declares: its settings, its function, and what it can do. Callers ask this, never its name."""

from collections.abc import Mapping
from dataclasses import dataclass

from pydantic import Field

from sdcaudit.settings import ColumnList, Settings


class MethodSettings(Settings):
    """The options of one method. An option left as None takes the default that its description names."""

    def check(self) -> None:
        """Raise `SettingError` if the options contradict each other."""


class TakesDomains(MethodSettings):
    domains: ColumnList = Field((), description="Columns whose every level is a domain that must keep its precision.")


class TakesWithin(MethodSettings):
    within: ColumnList = Field((), description="Released columns, such as region, inside which to combine or swap.")


class TakesVariables(MethodSettings):
    variables: ColumnList = Field((), description="Columns to steer or match on. Default: every usable column.")


@dataclass(frozen=True)
class MaskingMethod:
    """A masking method, as the rest of the program sees it."""

    name: str
    function: str
    """Where its function from a `Job` to a `MaskingResult` is, as MODULE:NAME. It is imported when first used."""
    settings: type[MethodSettings] = MethodSettings
    prepare: str | None = None
    """Where its function of a `Job` is that does the work which all draws share. It returns the job's `prepared`."""
    masks: bool = True
    makes_replicates: bool = False
    """It makes the replicate weights of every table itself, without pseudo-PSUs, so no step can follow it."""
    changes_replicates: str | None = None
    """If it leaves the design alone: where its function is that changes the replicate weights made from the design."""
    trials: tuple[Mapping[str, float], ...] = ({},)
    """The options that `tune` tries, unless the plan's [tune] section has a list for one of them."""
    stronger: tuple[Mapping[str, float], ...] = ()
    """Options that hide more and more, which `tune` tries only if the trials hide too little."""

    @property
    def options(self) -> tuple[str, ...]:
        return tuple(self.settings.model_fields)

    def takes(self, option: str) -> bool:
        return option in self.settings.model_fields
