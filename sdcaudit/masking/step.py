"""The list of masking methods, and one step of a plan: a method with its options."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field, create_model

from sdcaudit.errors import UsageError, listing
from sdcaudit.masking.blind.settings import BLIND
from sdcaudit.masking.combining.settings import COMBINE
from sdcaudit.masking.method import MaskingMethod
from sdcaudit.masking.noise import NOISE
from sdcaudit.masking.splitting import RECOMBINE, SPLIT
from sdcaudit.masking.swapping.settings import BALANCED_SWAP, MATCH_SWAP, SEQUENTIAL_SWAP
from sdcaudit.settings import SettingError, Settings

NONE = MaskingMethod("none", "sdcaudit.masking.job:leave_unmasked", masks=False)
METHODS = {
    method.name: method
    for method in (NONE, COMBINE, SPLIT, RECOMBINE, MATCH_SWAP, SEQUENTIAL_SWAP, BALANCED_SWAP, NOISE, BLIND)
}
OPTIONS = {name: method.options for name, method in METHODS.items()}

if TYPE_CHECKING:
    Method = str
    _EveryOption: Any
else:
    Method = Literal[tuple(METHODS)]
    # Plans and flags are flat, so a step has a field for every option of every method.
    _EveryOption = create_model(
        "EveryOption",
        __base__=Settings,
        method=(Method, Field("balanced-swap", description="How to mask the strata and PSUs; blind hides most.")),
        **{
            name: (field.annotation, field)
            for method in METHODS.values()
            for name, field in method.settings.model_fields.items()
        },
    )


class MaskingStep(_EveryOption):
    """A masking method with its options. An option left as None takes the default that its description names."""

    naming_columns = ("domains", "within", "order_by", "variables", "categorical", "cells")

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        for option in self.options:
            if not self.kind.takes(option):
                takers = [name for name, method in METHODS.items() if method.takes(option)]
                remedy = f"Leave it out, or choose a method that takes it: {listing(takers)}."
                raise SettingError(option, f"does not apply to method {self.method}.", remedy)
        self.kind.settings(**self.options).check()

    @property
    def kind(self) -> MaskingMethod:
        """The method, which says what it can do."""
        return METHODS[self.method]

    @property
    def options(self) -> dict[str, Any]:
        """The options that were given a value."""
        return {name: value for name, value in self if name != "method" and value not in (None, (), {})}


def check_order(steps: Sequence[MaskingStep]) -> None:
    """Refuse steps that cannot run one after another."""
    if any(step.epsilon for step in steps) and sum(step.kind.masks for step in steps) > 1:
        raise UsageError(
            "epsilon does not apply after another masking, in which one respondent's PSU can change many others.",
            "Leave out the other steps.",
        )
    for step in steps[:-1]:
        if step.kind.makes_replicates:
            raise UsageError(
                f"Method {step.method} makes the replicate weights, so no step can follow it.", "Put it last."
            )
        if step.kind.changes_replicates and steps[-1].kind.makes_replicates:
            raise UsageError(
                f"Method {step.method} does not apply to {steps[-1].method} replicates, which have their own.",
                "Leave it out.",
            )
