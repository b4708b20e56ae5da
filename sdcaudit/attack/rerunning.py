"""Running single intruders again on changed columns, to find the remedies of the findings that break a limit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sdcaudit.attack.case import Case
from sdcaudit.attack.findings import Finding, with_weight
from sdcaudit.attack.intruders import crossing, learning
from sdcaudit.attack.remedies import ColumnRemedies, Limits
from sdcaudit.remedies import PlanLines

RIVALS = 15


@dataclass(eq=False)
class Reruns:
    """A finished attack, kept so that its `intruders` (by name) can run again. The reruns draw from `seed`."""

    case: Case
    findings: Sequence[Finding]
    intruders: Mapping[str, Callable[[Case], Finding | None]]
    seed: int
    _searches: dict[str, ColumnRemedies] = field(default_factory=dict, init=False)

    def remedies(self, finding: Finding, limits: Limits) -> tuple[PlanLines, ...]:
        """Return the changes to the columns at fault that bring a finding within the limits."""
        if self.case.psu is None or not finding.columns or not limits.are_broken_by(finding):
            return ()
        intruder = self.intruders[finding.intruder]
        if intruder in learning.INTRUDERS:
            learnt = self.case.shared(learning.learn_columns)
            if learnt is None or intruder is learning.unlocking:
                return ()
            # One remedy must stop both the outsider who crosses the columns and the insider who learns from them.
            return learnt.remedies.remedies(next(filter(limits.are_broken_by, learnt.search.findings)), limits)
        clustering = next(each for each in self.findings if each.intruder == "blind_clustering")
        if finding.channel == "replicates" and limits.are_broken_by(clustering):
            return ()  # No change to a column helps while the clusters alone give too much away.
        if finding.intruder not in self._searches:
            self._searches[finding.intruder] = self._search(finding)
        return self._searches[finding.intruder].remedies(finding, limits)

    def _search(self, finding: Finding) -> ColumnRemedies:
        case, intruder, weight = self.case, self.intruders[finding.intruder], self.case.context.weight

        def rerun(data: pd.DataFrame, rng: np.random.Generator) -> list[Finding]:
            ratios = replace(case.ratios, weight=data[weight].to_numpy())
            settings = case.settings.model_copy(update={"cross": tuple(n for n in case.settings.cross if n in data)})
            changed = replace(case, released=data.drop(columns=weight), ratios=ratios, settings=settings, rng=rng)
            return list(filter(None, [intruder(changed)]))  # It finds nothing once it has nothing to work on.

        data = with_weight(case.released, weight, case.ratios.weight)
        if finding.channel == "replicates":  # Only the columns that came nearest can take the place of those at fault.
            rivals = {*case.shared(crossing.cross_columns).ranking["column"][:RIVALS], *case.most_clustered}
            data = data[[name for name in data if name in (*rivals, *finding.columns, weight)]]
        assert case.psu is not None
        return ColumnRemedies(data, case.psu, weight, case.context.renumbered, self.seed, rerun)
