"""What one intruder found."""

from dataclasses import dataclass, field, replace
from typing import Literal

import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.attack.scoring.scorer import Scored
from sdcaudit.attack.scoring.scores import Scores
from sdcaudit.remedies import PlanLines, as_toml
from sdcaudit.results import NOT_IN_JSON

Status = Literal["found", "nothing found", "not applicable", "could not run"]
Channel = Literal["replicates", "side channel", "released columns", "earlier release"]

# Below the first exposure, an intruder does little better than chance. From the second, the PSUs are given away.
NOTICEABLE, NEARLY_ALL = 0.1, 0.9


@dataclass(frozen=True)
class Finding:
    """One intruder's outcome. `text` says what leaks and how much, and `advice` what to change, in plain words.

    `exposure`, `scores` and `chance` need the truth. A `worst_case` intruder is told part of the truth, so it bounds
    what an outsider could do. `figures` holds the numbers that are peculiar to this intruder. No field holds a design
    code, and `groups`, the intruder's grouping of all the attacked records, stays out of the JSON.

    `columns` are the released columns at fault. Each of the `remedies` is a part of a plan, for `Plan.amended`, with
    which a rerun of this intruder stayed within the policy's limit. The one that loses least comes first.

    A finding that the usual headline about PSUs would not fit has a `headline` of its own, without the full stop.
    """

    intruder: str
    title: str
    channel: Channel
    status: Status
    text: str
    advice: str
    worst_case: bool
    figures: dict[str, float]
    exposure: float | None = None
    scores: Scores | None = None
    chance: Scores | None = None
    columns: tuple[str, ...] = ()
    remedies: tuple[PlanLines, ...] = ()
    groups: IntArray | None = field(default=None, repr=False, compare=False, metadata=NOT_IN_JSON)
    headline: str = field(default="", repr=False, metadata=NOT_IN_JSON)

    @property
    def remedy_lines(self) -> tuple[str, ...]:
        """Each remedy as it would stand in a plan."""
        return tuple(map(as_toml, self.remedies))

    def __str__(self) -> str:
        return f"{self.title} ({self.status}): {self.text} {self.advice}".rstrip()


@dataclass(frozen=True)
class Intruder:
    """What is the same in all findings of one intruder. Its methods make those findings.

    `advice` says what to change if it succeeds, and `advice_in_part` replaces that if it does so only partly.
    """

    name: str
    title: str
    channel: Channel
    advice: str
    advice_in_part: str = ""
    worst_case: bool = False

    def reports(self, status: Status, text: str, **figures: float) -> Finding:
        """Report an outcome that has no exposure."""
        advice = self.advice if status == "found" else ""
        return Finding(self.name, self.title, self.channel, status, text, advice, self.worst_case, figures)

    def found_if(self, is_found: bool, text: str, **figures: float) -> Finding:
        return self.reports("found" if is_found else "nothing found", text, **figures)

    def reaches(self, exposure: float, text: str, **figures: float) -> Finding:
        """Report an exposure that does not come from a grouping of the records."""
        finding = self.found_if(exposure >= NOTICEABLE, text, **figures)
        is_partial = self.advice_in_part and NOTICEABLE <= exposure < NEARLY_ALL
        return replace(finding, exposure=exposure, advice=self.advice_in_part if is_partial else finding.advice)

    def scored(self, scored: Scored, text: str, columns: tuple[str, ...] = (), /, **figures: float) -> Finding:
        """Report a grouping of records with its scores, and the released `columns` at fault."""
        finding = self.reaches(scored.exposure, text, **figures)
        return replace(finding, scores=scored.scores, chance=scored.chance, groups=scored.groups, columns=columns)

    def adopts(self, finding: Finding) -> Finding:
        """Report another intruder's finding as this one's, which knows all that the other does."""
        return replace(finding, intruder=self.name, title=self.title, worst_case=self.worst_case, groups=None)


def with_weight(columns: pd.DataFrame, name: str, weight: FloatArray) -> pd.DataFrame:
    """Return the released columns and the full weight in one table."""
    return pd.concat([columns.reset_index(drop=True), pd.Series(weight, name=name)], axis=1)
