"""How well an intruder predicts the hidden values of one variable, and what to do about it."""

from dataclasses import dataclass
from typing import Literal

from sdcaudit.errors import counted, listing

How = Literal["coarsened", "randomised", "blanked"]
REPLICATES = "the replicate weights"
"""What stands for them among the sources of a prediction."""


@dataclass(frozen=True)
class Predictability:
    """How well the `n_hidden` values of a `variable` can be predicted, and from which `sources`.

    `right` is the share that the best method gets, and `baseline` the share that the released keys alone give.
    `gain` is (right − baseline) / (1 − baseline), or 0 if luck explains it. A gain that `is_doubtful` rests on too
    few values, though the method gains as much on other records. `table` names a linked one.
    """

    variable: str
    how: How
    n_hidden: int
    right: float
    baseline: float
    gain: float
    is_doubtful: bool
    sources: tuple[str, ...]
    table: str | None = None

    @property
    def column(self) -> str:
        """The variable's name in its own table."""
        return self.variable.removeprefix(f"{self.table}.")

    @property
    def text(self) -> str:
        values = counted(self.n_hidden, f"{self.how} value")
        return (
            f"From {listing(self.sources) or 'the release'}, an intruder gets {self.right:.0%} of the {values} of "
            f"{self.variable} right, against {self.baseline:.0%} from the released keys alone."
        )

    def advice(self, weight: str) -> str:
        """Say how to stop it."""
        sources = [source.casefold() for source in self.sources]
        if REPLICATES in sources:
            other = f"make the replicate weights anew, blind, and without {self.column} in their weighting"
        elif sources[:1] == [weight.casefold()]:
            other = "blur the weight with weight_noise"
        else:
            other = f"drop or coarsen {listing(self.sources) or 'what tells it'}"
            other += " (if that is an id, renumber it or name it as household)" if len(sources) == 1 else ""
        if self.how == "blanked":
            return f"Name {self.column} under keep, so that other keys are blanked in its place, or {other}."
        return f"To hide them, {other}."
