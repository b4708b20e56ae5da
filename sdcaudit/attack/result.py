"""The outcome of running every intruder on one file."""

from dataclasses import dataclass, field, replace

import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.attack.clustering.clarity import Clarity
from sdcaudit.attack.findings import Finding
from sdcaudit.attack.picture import Picture
from sdcaudit.attack.recovery.recognition import Recognition
from sdcaudit.attack.remedies import Limits, remedy_text
from sdcaudit.attack.rerunning import Reruns
from sdcaudit.attack.scoring.summary import greatest_exposure
from sdcaudit.results import NOT_IN_JSON


@dataclass(frozen=True, eq=False)
class AttackResult:
    """What the intruders found.

    `exposure` runs from 0 (no better than chance) to 1 (every record placed in its true PSU). It is that of the
    `strongest` intruder: the greater of `replicate_exposure` and `side_channel_exposure`. All three are None without
    the truth. `outsider_exposure` is the greatest among intruders that are told no truth, and `insider_exposure` among
    all, since an insider can do what an outsider does. Both count the released columns too.
    Beside these averages, `most_exposed_psu` is the top of `psu_exposure`, and `surest_tenth` the share that an
    outsider places among the tenth of records that it is surest of. `doubts` say why the truth may be the wrong one.
    `columns` ranks the released columns by what each gives away, alone and crossed with the clusters.
    `psu_exposure` names PSUs by the input's own codes, so it is confidential and belongs in no report.
    `recovered` holds each record's `psu` and `stratum`, found without the truth. `best_groups` is the grouping
    of the strongest outsider who uses the weights, for all records (−1 where unknown).
    """

    headline: str
    exposure: float | None
    replicate_exposure: float | None
    side_channel_exposure: float | None
    outsider_exposure: float | None
    insider_exposure: float | None
    most_exposed_psu: float | None
    surest_tenth: float | None
    strongest: Finding
    findings: tuple[Finding, ...]
    clarity: Clarity
    recognition: Recognition
    n_records: int
    n_zero_weights: int
    n_replicates: int
    n_strata: int
    n_true_psus: int | None
    columns: pd.DataFrame = field(repr=False)
    psu_exposure: pd.DataFrame = field(repr=False)
    notes: tuple[str, ...]
    recovered: pd.DataFrame = field(repr=False, metadata=NOT_IN_JSON)
    best_groups: IntArray = field(repr=False, metadata=NOT_IN_JSON)
    picture: Picture = field(repr=False, metadata=NOT_IN_JSON)
    doubts: tuple[str, ...] = ()
    reruns: Reruns | None = field(default=None, repr=False, metadata=NOT_IN_JSON)

    def with_remedies(self, limits: Limits | None) -> "AttackResult":
        """Give remedies to the findings that break any limits. The copy lets go of the file, so ask the original."""
        if (reruns := self.reruns) is None or limits is None:
            return replace(self, reruns=None)
        findings = {each.intruder: replace(each, remedies=reruns.remedies(each, limits)) for each in self.findings}
        strongest = findings[self.strongest.intruder]
        return replace(self, findings=tuple(findings.values()), strongest=strongest, reruns=None)

    @property
    def judged_exposure(self) -> float | None:
        """The exposure that a policy checks, which may come from the released columns alone."""
        return greatest_exposure(self.findings)

    def finding(self, intruder: str) -> Finding:
        """Return one intruder's finding by its name, such as "blind_clustering"."""
        return {finding.intruder: finding for finding in self.findings}[intruder]

    def to_frame(self) -> pd.DataFrame:
        """Return a row per intruder, with each score beside chance."""
        names = ("placed", "error_rate", "adjusted_rand", "pair_precision", "pair_recall")
        rows = [
            {
                "intruder": finding.intruder,
                "channel": finding.channel,
                "status": finding.status,
                "worst_case": finding.worst_case,
                "exposure": finding.exposure,
                **{
                    prefix + name: getattr(scores, name, None)
                    for name in names
                    for prefix, scores in (("", finding.scores), ("chance_", finding.chance))
                },
            }
            for finding in self.findings
        ]
        return pd.DataFrame(rows)

    def __str__(self) -> str:
        found = [f"- {f.title}: {f.text} {remedy_text(f)}".rstrip() for f in self.findings if f.status == "found"]
        return "\n".join([self.headline, str(self.recognition), *found, *self.doubts, *self.notes])
