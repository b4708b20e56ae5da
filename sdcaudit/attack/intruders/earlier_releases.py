"""The intruder who holds earlier releases of the same sample, and links them to this one by the values."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross
from sdcaudit.attack.case import Case
from sdcaudit.attack.column_search.search import ColumnSearch, search_columns
from sdcaudit.attack.findings import Finding, Intruder, with_weight
from sdcaudit.attack.linking import link_records
from sdcaudit.attack.scoring.scores import Overlap
from sdcaudit.errors import listing, percent

# With fewer of the records linked, the file is hardly a release of this sample.
FEWEST_LINKED = 0.05
MOST_CHANGED = 30

ADVICE = (
    "What the earlier release gives away alone cannot be taken back, and holds for every record that can be linked. "
    "Otherwise use its masking again, or blind replicates, since two maskings undo each other."
)
EARLIER = Intruder("earlier_release", "With an earlier release", "earlier release", ADVICE)
LEARNING = Intruder("earlier_learning", "Learning from an earlier release", "earlier release", ADVICE, worst_case=True)


@dataclass(frozen=True, eq=False)
class LinkedReleases:
    """What the earlier releases add to each attacked record: more `columns`, and the `clusters` of their weights.

    `partners` holds, for each earlier release, its row for every record of this one, or −1. `text` says how well the
    values link, and `unlinked` names the files that hardly link at all.
    """

    columns: pd.DataFrame
    clusters: list[IntArray]
    partners: list[IntArray]
    text: str
    unlinked: list[str]


def earlier_release(case: Case) -> Finding | None:
    """An outsider crosses the columns and clusters of all releases, or takes the cluster that most of them agree on."""
    if not case.context.earlier:
        return None
    linked = case.shared(link_releases)
    if case.psu is None:
        return EARLIER.reports("not applicable", f"{linked.text} Scoring it needs the truth.")
    crossing = case.shared(_search).crossing
    groupings = {f"Grouping by {listing(each.text for each in crossing.predictors) or 'nothing'}": crossing.groups}
    groupings |= {f"Taking the clusters of earlier release {n}": each for n, each in enumerate(linked.clusters, 1)}
    clusters, agreeing = list(linked.clusters), None
    if case.has_clusters:
        clusters.append(case.clusters)
        groupings |= {
            f"{how}, crossed with this one's clusters,": cross(case.clusters, each) for how, each in groupings.items()
        }
    if len(clusters) > 1:
        groupings["Taking the cluster that most releases agree on"] = _majority(clusters)
        cells = cross(*clusters)
        agreeing = np.bincount(cells)[cells].astype(np.float64)
    how = max(groupings, key=lambda how: round(case.exposure(groupings[how]), 2))
    scored = case.score(groupings[how])
    surest = max(case.scorer.surest_tenth(groupings[how], case.rng, confidence) for confidence in (None, agreeing))
    finding = EARLIER.scored(scored, f"{linked.text} {how} {scored}.", surest_tenth=surest)
    if linked.unlinked:
        text = f"{finding.text} Check that {listing(linked.unlinked)} is a release of this sample."
        return replace(finding, status="could not run", text=text)
    return finding


def earlier_learning(case: Case) -> Finding | None:
    """The learning intruder gets the earlier releases' columns too. It is reported if these help."""
    if not case.context.earlier or case.psu is None:
        return None
    finding = case.shared(_search).findings.learning
    if not {*finding.columns} & {*case.shared(link_releases).columns}:
        return None
    return replace(LEARNING.adopts(finding), channel=LEARNING.channel, advice=finding.advice and ADVICE, columns=())


def _search(case: Case) -> ColumnSearch:
    data = with_weight(case.released, case.context.weight, case.ratios.weight)
    data = pd.concat([data, case.shared(link_releases).columns], axis=1)
    households = case.context.households_of(case.ratios.rows)
    return search_columns(data, case.context.weight, case.scorer, households, case.rng)


def link_releases(case: Case) -> LinkedReleases:
    """Link each earlier release by its ids if it is of this series, and else by its values."""
    records, attacked = np.arange(case.ratios.n_records), case.ratios.rows
    now = with_weight(case.whole.columns_of(records), case.context.weight, case.whole.ratios.record_weight)
    frames, clusters, partners, texts, unlinked = [], [], [], [], []
    for number, earlier in enumerate(case.context.earlier, start=1):
        partner, sure, keys = link_records(now, earlier.data, case.rng)
        texts.append(f"The values link {percent(sure)} of records to {earlier.name} beyond doubt.")
        if earlier.partner is not None:
            partner = earlier.partner[case.context.in_input(records)]
        elif np.mean(partner[attacked] >= 0) < FEWEST_LINKED:
            unlinked.append(earlier.name)
        partners.append(partner)
        suffix = f" in {earlier.name}" + (f" ({number})" if len(case.context.earlier) > 1 else "")
        frames.append(_added_columns(now.iloc[attacked], earlier.data, partner[attacked], keys).add_suffix(suffix))
        if (earlier.clusters >= 0).any():
            clusters.append(np.append(earlier.clusters, -1)[partner[attacked]])
    return LinkedReleases(pd.concat(frames, axis=1), clusters, partners, " ".join(texts), unlinked)


def _added_columns(now: pd.DataFrame, earlier: pd.DataFrame, partner: IntArray, keys: list[str]) -> pd.DataFrame:
    """Return what each record's row of an earlier release tells, beyond the `keys` that both releases hold."""
    then = earlier.reset_index(drop=True).reindex(partner).reset_index(drop=True)
    added = then.drop(columns=keys).assign(**{"row number": np.where(partner < 0, np.nan, partner)})
    return pd.concat([added, _changes(now, then)], axis=1)


def _changes(now: pd.DataFrame, then: pd.DataFrame) -> pd.DataFrame:
    """Return the ratio and the difference of each number that changed. An adjustment by PSU shows in one of them."""
    changes: dict[str, FloatArray] = {}
    for name in now.select_dtypes("number").columns.intersection(then.select_dtypes("number").columns):
        new, old = (each[name].to_numpy(dtype=np.float64, na_value=np.nan) for each in (now, then))
        with np.errstate(all="ignore"):
            if len(changes) < 2 * MOST_CHANGED and np.mean(np.abs(new - old) > 1e-6 * np.abs(old)) > FEWEST_LINKED:
                size = np.abs(old[np.isfinite(old)]).mean() or 1.0
                changes[f"the ratio of {name} to that"] = (new / old).round(5)
                changes[f"the difference of {name} from that"] = ((new - old) / size).round(5)
    return pd.DataFrame(changes, index=range(len(now)))


def _majority(groupings: list[IntArray]) -> IntArray:
    """Name each cluster after the one of the last grouping that it overlaps most, and take the commonest name."""
    names = np.array([Overlap(groups, groupings[-1] + 1).dominant_psu() for groups in groupings[::-1]])
    votes = np.array([np.sum(names == each, axis=0) for each in names])
    return names[votes.argmax(axis=0), np.arange(names.shape[1])] - 1
