"""The one argument of every intruder."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, IntArray, cross
from sdcaudit.attack.clustering.patterns import sample_rows
from sdcaudit.attack.context import AttackContext, WeightedTable
from sdcaudit.attack.findings import SAMPLED_RECORDS, AttackedRecords
from sdcaudit.attack.ratios import Ratios
from sdcaudit.attack.recovery.design import Recovery, recover_design
from sdcaudit.attack.settings import AttackSettings
from sdcaudit.design import Design
from sdcaudit.results import Progress, no_progress

T = TypeVar("T")


@dataclass(frozen=True, eq=False, kw_only=True)
class Case(AttackedRecords):
    """A sample of the `whole` file (its rows `index`), with what else an intruder may ask for.

    `truth` and `moved` have a row for every record of the release, and are for scoring and for insiders alone.
    """

    whole: AttackedRecords
    index: IntArray
    recovery: Recovery
    settings: AttackSettings
    context: AttackContext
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
        """Draw the sample, and recover what the weights show of the design. Only then is the truth looked at."""
        rows, respondents = ratios.rows, context.respondents_among(ratios.rows)
        index = respondents[sample_rows(len(respondents), SAMPLED_RECORDS, rng)]
        recovery = recover_design(ratios, released, rng, progress, order=order, index=index)
        psu = None if truth is None else cross(truth.psu[rows])
        strata = truth.stratum[rows] if truth is not None and settings.public_strata and truth.n_strata > 1 else None
        whole = AttackedRecords(ratios, released, recovery.clusters, psu, rng, strata, order)
        sample = vars(whole.sample(index))
        return cls(
            **sample, whole=whole, index=index, recovery=recovery, settings=settings, context=context, truth=truth
        )

    @property
    def input_rows(self) -> IntArray:
        """The input's row for each record with weight in the whole file."""
        rows, given = self.whole.ratios.rows, self.context.input_rows
        return rows if given is None else given[rows]

    @property
    def tables(self) -> tuple[WeightedTable, ...]:
        """Every weight of the release with its table, the main one first."""
        if self.context.tables:
            return self.context.tables
        ratios = self.whole.ratios
        return (WeightedTable(self.context.weight, self.whole.columns_of(ratios.rows), ratios.weight, ratios.rows),)

    def shared(self, work: Callable[["Case"], T]) -> T:
        """Return the outcome of work that several intruders need, doing it once."""
        if work not in self._shared:
            self._shared[work] = work(self)
        return self._shared[work]

    def keep_only(self, *works: Callable[["Case"], object]) -> None:
        """Free the outcomes of all other shared work."""
        for work in self._shared.keys() - works:
            del self._shared[work]
