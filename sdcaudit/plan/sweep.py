"""The settings of `tune`."""

from typing import Annotated, Literal, get_args

from pydantic import Field, PositiveInt

from sdcaudit.masking.step import Method
from sdcaudit.settings import ColumnList, Settings

RemedyKind = Literal["renumber", "steer", "weight_noise", "coarsen", "drop", "suppress"]
DEFAULT_RATES = (0.2, 0.4, 0.5, 0.6, 0.7)


class Sweep(Settings):
    """What `tune` tries. Other options of a masking, such as `within`, come from the plan's own masking steps."""

    methods: tuple[Method, ...] = Field(
        ("balanced-swap", "combine"), min_length=1, description="The methods to try. From format 2, blind as well."
    )
    rates: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = Field(
        DEFAULT_RATES, min_length=1, description="The rates to try for each swap."
    )
    spreads: tuple[Annotated[float, Field(gt=0, le=1)], ...] = Field(
        (), description="The spreads to try for each swap. Default: the plan's own."
    )
    groups: tuple[PositiveInt, ...] = Field(
        (), description="The numbers of groups to try for combine. Default: from 2 to 8 strata in a group."
    )
    seeds: int = Field(3, ge=1, le=100, description="How many draws of a masking must pass before it is chosen.")
    remedies: tuple[RemedyKind, ...] = Field(
        get_args(RemedyKind), description="What else tune may change where no masking passes. With [], nothing."
    )
    hierarchy: dict[str, tuple[str | dict[str, ColumnList], ...]] = Field(
        {},
        description='For a key, the only recodings to try, ever coarser: columns, as in {district = ["province", '
        '"region"]}, or tables of named groups.',
    )
    importance: ColumnList = Field((), description="Keys to recode and blank least, the most important first.")
    whole_frontier: bool = Field(False, description="Try the other methods even after the preferred one has passed.")
    prefer: Method | None = Field(
        None, description="A method to choose whenever it passes, even if another costs less. From format 2: blind."
    )
