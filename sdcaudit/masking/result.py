"""What a masking step returns."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from sdcaudit.arrays import BoolArray
from sdcaudit.design import Design, Replicates
from sdcaudit.results import NOT_IN_JSON


@dataclass(frozen=True, eq=False)
class MaskingResult:
    """The masked design, and a summary of the masking that names no true stratum or PSU.

    `moved` marks the records that a swap gave to another PSU, and is None for other methods. `steered` names the
    columns that the method looked at, whose standard errors therefore flatter it, and `steered_domains` those
    that it held in every level of a domain column. `details` holds its own figures. A method without pseudo-PSUs
    leaves the design as it was, and gives the finished `replicates`.
    """

    method: str
    summary: str
    design: Design = field(metadata=NOT_IN_JSON)
    moved: BoolArray | None = field(default=None, repr=False, metadata=NOT_IN_JSON)
    steered: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()
    steered_domains: dict[str, tuple[str, ...]] = field(default_factory=dict, repr=False)
    replicates: Replicates | None = field(default=None, repr=False, metadata=NOT_IN_JSON)

    def to_frame(self) -> pd.DataFrame:
        """Return a row per record, in input order, with the stratum and PSU that it now counts in."""
        frame = pd.DataFrame(
            {
                "masked_stratum": self.design.stratum_labels[self.design.stratum],
                "masked_psu": self.design.psu_labels[self.design.psu],
            }
        )
        if self.replicates:
            return pd.DataFrame(pd.NA, frame.index, frame.columns, dtype="Int64")
        return frame if self.moved is None else frame.assign(moved=self.moved)

    def __str__(self) -> str:
        return "\n".join([self.summary, *self.notes])
