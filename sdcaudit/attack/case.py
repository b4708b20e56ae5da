"""The one argument of every intruder."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, IntArray, cross, sample_rows, share_between
from sdcaudit.attack.context import AttackContext, WeightedTable
from sdcaudit.attack.ratios import Ratios
from sdcaudit.attack.records import SAMPLED_RECORDS, CodedColumns, PublicFile
from sdcaudit.attack.recovery.design import Recovery, recover_design
from sdcaudit.attack.scoring.scorer import Scored, Scorer
from sdcaudit.attack.settings import AttackSettings
from sdcaudit.design import Design
from sdcaudit.results import Progress, no_progress

T = TypeVar("T")

# Sorting by a column is slow, so only this many of the most clustered ones are tried.
MOST_CLUSTERED = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class Case(CodedColumns):
    """The attacked records: their `ratios` and `released` columns, and what else an intruder may ask for.

    They are the rows `index` of the `whole` file's ratios: one row for each respondent, or a sample of those.
    `truth` and `moved` have a row for every record of the release. Intruders use the truth to score and rank their
    groupings, and for nothing else unless they are labelled a worst case.
    """

    ratios: Ratios
    whole: PublicFile
    index: IntArray
    recovery: Recovery
    settings: AttackSettings
    context: AttackContext
    rng: np.random.Generator
    truth: Design | None
    moved: BoolArray | None = None
    area_profiles: pd.DataFrame | None = None
    _shared: dict[object, Any] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls,
        ratios: Ratios,
        released: pd.DataFrame,
        settings: AttackSettings,
        rng: np.random.Generator,
        context: AttackContext,
        truth: Design | None,
        order: IntArray | None = None,
        progress: Progress = no_progress,
    ) -> "Case":
        """Draw the sample, and recover what the weights show of the design. Neither looks at the truth."""
        if not all(isinstance(name, str) for name in released):
            released = released.rename(columns=str)
        whole, respondents = PublicFile(ratios, released, order), context.respondents_among(ratios.rows)
        index = respondents[sample_rows(len(respondents), SAMPLED_RECORDS, rng)]
        return cls(
            recovery=recover_design(ratios, released, rng, progress, order=order, index=index),
            released=whole.columns_of(ratios.rows[index]),
            ratios=ratios.take(index),
            whole=whole,
            index=index,
            settings=settings,
            context=context,
            rng=rng,
            truth=truth,
        )

    @cached_property
    def clusters(self) -> IntArray:
        """Each record's cluster, as recovered without the truth. All are −1 if none was found."""
        return self.recovery.clusters[self.index]

    @property
    def has_clusters(self) -> bool:
        return self.recovery.clarity.grade != "none"

    @property
    def has_public_strata(self) -> bool:
        return self.truth is not None and self.truth.n_strata > 1 and self.settings.public_strata

    @cached_property
    def whole_scorer(self) -> Scorer:
        """The scorer of all the records with weight."""
        assert self.truth is not None
        rows = self.whole.ratios.rows
        return Scorer(cross(self.truth.psu[rows]), self.truth.stratum[rows] if self.has_public_strata else None)

    @cached_property
    def scorer(self) -> Scorer:
        return self.whole_scorer.sample(self.index)

    @property
    def psu(self) -> IntArray | None:
        """Each record's true PSU, if the truth is known."""
        return None if self.truth is None else self.scorer.psu

    @cached_property
    def weight_codes(self) -> IntArray:
        """The full weights, coded in ascending order. Those equal in single precision share a code."""
        return np.unique(self.ratios.weight.astype(np.float32), return_inverse=True)[1]

    @cached_property
    def most_clustered(self) -> list[str]:
        """The detailed columns that differ most between the PSUs, or without the truth between the clusters."""
        groups = self.clusters + 1 if self.psu is None else self.psu
        return sorted(self.detailed, key=lambda name: -share_between(self.detailed[name], groups))[:MOST_CLUSTERED]

    @property
    def tables(self) -> tuple[WeightedTable, ...]:
        """Every weight of the release with its table, the main one first."""
        if self.context.tables:
            return self.context.tables
        ratios = self.whole.ratios
        return (WeightedTable(self.context.weight, self.whole.columns_of(ratios.rows), ratios.weight, ratios.rows),)

    def exposure(self, groups: IntArray, within: IntArray | None = None) -> float:
        """Return a grouping's exposure. Chance knows the cells `within` too, so that only what is added counts."""
        return self.scorer.exposure(groups, self.rng, within)

    def score(self, groups: IntArray, within: IntArray | None = None) -> Scored:
        """Return all the scores of a grouping, for its finding."""
        return replace(self.scorer.score(groups, self.rng, within), groups=groups)

    def shared(self, work: Callable[["Case"], T]) -> T:
        """Return the outcome of work that several intruders need, doing it once."""
        if work not in self._shared:
            self._shared[work] = work(self)
        return self._shared[work]

    def keep_only(self, *works: Callable[["Case"], object]) -> None:
        """Free the outcomes of all other shared work."""
        for work in self._shared.keys() - works:
            del self._shared[work]
