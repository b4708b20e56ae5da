"""From the findings to the answer: the strongest intruder, one sentence, and the exposure of each PSU."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, cross
from sdcaudit.attack.findings import NEARLY_ALL, NOTICEABLE, Channel, Finding
from sdcaudit.attack.recovery.design import Recovery
from sdcaudit.attack.scoring.scores import Overlap
from sdcaudit.columns import label_text
from sdcaudit.design import Design
from sdcaudit.errors import percent

BEYOND_THE_COLUMNS: tuple[Channel, ...] = ("replicates", "side channel", "earlier release")
SOURCES = {"replicates": "The replicate weights give", "earlier release": "An earlier release gives"}
PSU_COLUMNS = ["psu", "records", "exposure", "best_share"]
# A later, more demanding intruder takes the headline only if it does better by more than sampling error would.
LEAST_LEAD = 0.005


def strongest_of(findings: Sequence[Finding], *channels: Channel) -> Finding:
    """Return the finding with the greatest exposure; without the truth, the first that found something."""
    rivals = [finding for finding in findings if finding.channel in channels]
    most = max(finding.exposure or 0.0 for finding in rivals)
    scored = [finding for finding in rivals if finding.exposure is not None and finding.exposure >= most - LEAST_LEAD]
    return (scored or [finding for finding in rivals if finding.status == "found"] or rivals)[0]


def strongest_finding(findings: Sequence[Finding]) -> Finding | None:
    """Return the finding with the greatest exposure, even if it comes from the released columns alone."""
    return max((each for each in findings if each.exposure is not None), key=lambda f: f.exposure or 0, default=None)


def greatest_exposure(findings: Iterable[Finding]) -> float | None:
    return max((each.exposure for each in findings if each.exposure is not None), default=None)


def headline(findings: Sequence[Finding], recovery: Recovery, n_true_psus: int | None) -> str:
    """Answer in one sentence whether the file gives its design away."""
    strongest = strongest_of(findings, *BEYOND_THE_COLUMNS)
    if strongest.exposure is None or n_true_psus is None:
        return _headline_without_truth(findings, recovery)
    level = f"exposure {percent(strongest.exposure)}, where chance gives 0%"
    columns = strongest_of(findings, "released columns").exposure or 0.0
    if columns >= max(NOTICEABLE, strongest.exposure + LEAST_LEAD):
        return (
            f"The released columns tell more of the {n_true_psus:,} PSUs (exposure {percent(columns)}) than the "
            f"weights do ({level})."
        )
    if strongest.exposure < NOTICEABLE:
        if (most := greatest_exposure(findings) or 0.0) > strongest.exposure:
            level = f"exposure {percent(most)} at most, where chance gives 0%"
        return f"No intruder recovers the {n_true_psus:,} PSUs much better than chance ({level})."
    if strongest.headline:
        return f"{strongest.headline} ({level})."
    source = SOURCES.get(strongest.channel, "A side channel gives")
    extent = "away" if strongest.exposure >= NEARLY_ALL else "away in part"
    who = f"the strongest intruder ({strongest.title.lower()}{', a worst case' if strongest.worst_case else ''})"
    if strongest.scores is None or strongest.chance is None:
        return f"{source} the {n_true_psus:,} PSUs {extent}: {who} reaches {level}."
    placed, by_chance = percent(strongest.scores.placed), percent(strongest.chance.placed)
    return (
        f"{source} the {n_true_psus:,} PSUs {extent}: {who} places {placed} of records in their true PSU, "
        f"against {by_chance} by chance (exposure {percent(strongest.exposure)})."
    )


def _headline_without_truth(findings: Sequence[Finding], recovery: Recovery) -> str:
    clarity, n_strata = recovery.clarity, recovery.strata.count
    if own := [finding.headline for finding in findings if finding.headline]:
        return f"{own[0]}."
    if recovery.recognition.method == "sdr":
        return "These are successive-difference weights, which tell whoever knows their rows how the sample was sorted."
    if clarity.grade == "none":
        return "No structure found: the replicate weights do not sort the records into clusters."
    if clarity.grade == "doubtful":
        return (
            f"The replicate weights sort the records into {clarity.n_clusters:,} groups, but with so few replicates "
            "chance alone could do that."
        )
    strata = f" in {n_strata:,} strata" if n_strata else ""
    meaning = "the PSUs unless the design was masked" if clarity.median_size >= 4 else "small enough to be households"
    clusters = f"{clarity.n_clusters:,} {clarity.grade} clusters{strata}"
    return f"The replicate weights sort the records into {clusters}, which are {meaning}."


def psu_exposure(findings: Sequence[Finding], truth: Design | None, rows: IntArray) -> pd.DataFrame:
    """Rank the PSUs by their share of the groups that their records fall in, under the intruder worst for each.

    `exposure` is the mean of that share over the PSU's records, and `best_share` its share of the group it fills most.
    """
    if truth is None:
        return pd.DataFrame(columns=PSU_COLUMNS)
    psu, seen = cross(truth.psu[rows]), np.flatnonzero(np.bincount(truth.psu[rows]))
    groupings = [f.groups for f in findings if f.groups is not None and f.channel != "released columns"]
    mean_share, best_share = np.max([Overlap(groups, psu).psu_shares() for groups in groupings], axis=0)
    strata = truth.stratum_labels[truth.psu_stratum[seen]]
    names = [f"{label_text(h)}/{label_text(i)}" for h, i in zip(strata, truth.psu_labels[seen], strict=True)]
    columns = (names, np.bincount(truth.psu)[seen], mean_share, best_share)
    table = pd.DataFrame(dict(zip(PSU_COLUMNS, columns, strict=True)))
    return table.sort_values("exposure", ascending=False, kind="stable", ignore_index=True)
