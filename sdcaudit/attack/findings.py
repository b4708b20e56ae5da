"""What one intruder found, and the records that every intruder works on."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross
from sdcaudit.attack.ratios import Ratios
from sdcaudit.attack.scoring.scorer import Scorer
from sdcaudit.attack.scoring.scores import Scores, exposure
from sdcaudit.columns import cell_codes, level_codes
from sdcaudit.results import NOT_IN_JSON

Status = Literal["found", "nothing found", "not applicable", "could not run"]
Channel = Literal["replicates", "side channel", "released columns", "earlier release"]

# Below this exposure, an intruder does little better than chance.
NOTICEABLE = 0.1
NEARLY_ALL = 0.9
MOST_LEVELS = 100
SHORTLIST = 10
# Most intruders run on a sample of this many records.
SAMPLED_RECORDS = 50_000


@dataclass(frozen=True)
class Finding:
    """One intruder's outcome. `text` says what leaks and how much, and `advice` what to change, in plain words.

    `exposure`, `scores` and `chance` need the truth. A `worst_case` intruder is told part of the truth, so it bounds
    what an outsider could do. `figures` holds the numbers that are peculiar to this intruder. No field holds a design
    code, and `groups`, the intruder's grouping of the records that were scored, stays out of the JSON.

    `columns` are the released columns at fault. Each of the `remedies` is a part of a plan, for `Plan.amended`, with
    which a rerun of this intruder stayed within the policy's limit. The one that loses least comes first.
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
    remedies: tuple[dict[str, Any], ...] = ()
    groups: IntArray | None = field(default=None, repr=False, compare=False, metadata=NOT_IN_JSON)

    @property
    def remedy_lines(self) -> tuple[str, ...]:
        """Each remedy as it would stand in a plan."""
        return tuple(map(plan_lines, self.remedies))

    def __str__(self) -> str:
        return f"{self.title} ({self.status}): {self.text} {self.advice}".rstrip()


@dataclass(frozen=True)
class ScoredGroups:
    """A grouping of records, scored against the truth and against chance."""

    groups: IntArray
    scores: Scores
    chance: Scores

    @classmethod
    def of(
        cls, groups: IntArray, scorer: Scorer, rng: np.random.Generator, within: IntArray | None = None
    ) -> "ScoredGroups":
        return cls(groups, scorer.overlap(groups).scores(), scorer.chance(groups, rng, within))

    @classmethod
    def of_guesses(cls, guesses: IntArray, scorer: Scorer, rng: np.random.Generator) -> "ScoredGroups":
        """Score guesses of the PSU itself. A record is placed only if its own guess is right."""
        trial, (right, by_chance) = cls.of(guesses, scorer, rng), scorer.named(guesses, rng)
        return cls(guesses, replace(trial.scores, placed=right), replace(trial.chance, placed=by_chance))

    @property
    def exposure(self) -> float:
        return exposure(self.scores.placed, self.chance.placed)

    def __str__(self) -> str:
        placed, by_chance = percent(self.scores.placed), percent(self.chance.placed)
        return f"places {placed} of records in their true PSU, against {by_chance} by chance"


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

    def reaches(self, level: float, text: str, **figures: float) -> Finding:
        """Report an exposure that does not come from a grouping of all the records."""
        finding = self.reports("found" if level >= NOTICEABLE else "nothing found", text, **figures)
        advice = self.advice_in_part if finding.advice and level < NEARLY_ALL else ""
        return replace(finding, exposure=level, advice=advice or finding.advice)

    def scored(self, trial: ScoredGroups, text: str, **figures: float) -> Finding:
        """Report a grouping of the records, with its scores."""
        finding = self.reaches(trial.exposure, text, **figures)
        return replace(finding, scores=trial.scores, chance=trial.chance, groups=trial.groups)


@dataclass(frozen=True, eq=False)
class AttackedRecords:
    """The records that the intruders work on, in file order: their ratios, released columns and blind `clusters`.

    `psu` is the truth, or None. Intruders use it to score and rank, unless they are labelled a worst case.
    `public_strata` are each record's stratum, if everyone knows it. For a whole file, `released` is not
    copied: it keeps the records without weight, and its rows `order` are those of the file. Use `columns_of` there.
    """

    ratios: Ratios
    released: pd.DataFrame
    clusters: IntArray
    psu: IntArray | None
    rng: np.random.Generator
    public_strata: IntArray | None = None
    order: IntArray | None = None

    @property
    def scorer(self) -> Scorer:
        assert self.psu is not None
        return Scorer(self.psu, self.public_strata)

    @property
    def has_clusters(self) -> bool:
        return bool((self.clusters >= 0).any())

    @cached_property
    def categories(self) -> dict[str, IntArray]:
        """The released columns with a few values each, coded from 0 with missing as a value."""
        limit = min(MOST_LEVELS, len(self.released) // 10)
        return {name: codes for name, (codes, count) in self._coded.items() if 2 <= count <= limit}

    @cached_property
    def weight_codes(self) -> IntArray:
        """The full weights, coded in ascending order. Those equal in single precision share a code."""
        return np.unique(self.ratios.weight.astype(np.float32), return_inverse=True)[1]

    @cached_property
    def detailed(self) -> dict[str, IntArray]:
        """The other released columns of numbers, dates or texts, coded in ascending order with missing as 0."""
        return {
            name: codes for name, (codes, count) in self._coded.items() if name not in self.categories and count > 10
        }

    @cached_property
    def _coded(self) -> dict[str, tuple[IntArray, int]]:
        """Each column's codes, and its number of values."""
        coded = {}
        for name, column in self.released.items():
            try:
                codes, values = level_codes(column)
            except TypeError:  # Lists and other nested values cannot be counted, and make no categories.
                continue
            coded[str(name)] = codes + 1, len(values) + int(codes.min() < 0)
        return coded

    @cached_property
    def most_clustered(self) -> list[str]:
        """The detailed columns that differ most between the PSUs, or without the truth between the clusters."""
        groups = self.clusters + 1 if self.psu is None else self.psu
        return sorted(self.detailed, key=lambda name: -share_between(self.detailed[name], groups))[:SHORTLIST]

    def columns_of(self, rows: IntArray, names: list[str] | None = None) -> pd.DataFrame:
        """Return some rows of a whole file, in all of its released columns or in those named."""
        frame = self.released if names is None else self.released[names]
        return frame.iloc[rows if self.order is None else self.order[rows]]

    def cells_of(self, name: str) -> IntArray:
        """Code one column of a whole file, for the records with weight."""
        return cell_codes(self.columns_of(self.ratios.rows, [name]), [name])

    def sample(self, index: IntArray) -> "AttackedRecords":
        """Narrow a whole file to some rows."""
        psu = None if self.psu is None else cross(self.psu[index])
        ratios = self.ratios.take(index)
        strata = None if self.public_strata is None else self.public_strata[index]
        return AttackedRecords(ratios, self.columns_of(ratios.rows), self.clusters[index], psu, self.rng, strata)

    def trial(self, groups: IntArray, *, public: IntArray | None = None) -> ScoredGroups:
        """Score a grouping. With `public`, chance knows those cells too, so that only what is added counts."""
        return ScoredGroups.of(groups, self.scorer, self.rng, public)


def with_weight(columns: pd.DataFrame, name: str, weight: FloatArray) -> pd.DataFrame:
    """Return the released columns and the full weight in one table."""
    return pd.concat([columns.rename(columns=str).reset_index(drop=True), pd.Series(weight, name=name)], axis=1)


def _toml_lines(keys: dict[str, Any], prefix: str = "") -> Iterator[str]:
    """Spell each setting on one line. Texts, numbers and lists of them read the same in JSON and in TOML."""
    for key, value in keys.items():
        name = prefix + (key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else json.dumps(key, ensure_ascii=False))
        if isinstance(value, dict):
            yield from _toml_lines(value, f"{name}.")
        else:
            yield f"{name} = {json.dumps(value, ensure_ascii=False)}"


def plan_lines(remedy: dict[str, Any]) -> str:
    """Spell a remedy as it would stand in a plan."""
    return "\n".join(line for section, keys in remedy.items() for line in (f"[{section}]", *_toml_lines(keys)))


def share_between(codes: np.ndarray, groups: IntArray) -> float:
    """Return the share of the codes' variance that lies between the groups."""
    centred = codes - codes.mean()
    return float(
        (np.bincount(groups, centred) ** 2 / np.maximum(np.bincount(groups), 1)).sum() / (centred @ centred or 1)
    )


def percent(share: float) -> str:
    """Spell a share, without rounding a near miss to all or to nothing."""
    if 0.999 < share < 1 - 1e-12 or 0 < share < 0.001:
        return "over 99.9%" if share > 0.5 else "under 0.1%"
    return f"{share:.1%}" if 0.99 < share < 1 - 1e-12 or 0 < share < 0.1 else f"{share:.0%}"
