"""The settings of `tune`."""

from typing import Annotated

from pydantic import Field, PositiveInt

from sdcaudit.masking.step import Method
from sdcaudit.settings import Settings


class Sweep(Settings):
    """The maskings that `tune` tries. Other options, such as `within`, come from the plan's own masking steps."""

    methods: tuple[Method, ...] = Field(("balanced-swap", "combine"), min_length=1, description="The methods to try.")
    rates: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = Field(
        (0.2, 0.4, 0.5, 0.6, 0.7), min_length=1, description="The rates to try for each swap."
    )
    spreads: tuple[Annotated[float, Field(gt=0, le=1)], ...] = Field(
        (), description="The spreads to try for each swap. Default: the plan's own."
    )
    groups: tuple[PositiveInt, ...] = Field(
        (), description="The numbers of groups to try for combine. Default: from 2 to 8 strata in a group."
    )
    seeds: int = Field(3, ge=1, le=100, description="How often each masking is drawn. It must pass every time.")
