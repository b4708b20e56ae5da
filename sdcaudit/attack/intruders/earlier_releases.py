"""The intruder who holds earlier releases of the same sample, and links them to this one by the values."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross
from sdcaudit.attack.case import Case
from sdcaudit.attack.column_search.learners import ColumnSearch
from sdcaudit.attack.column_search.training import draw_training_set
from sdcaudit.attack.findings import Finding, Intruder, percent, with_weight
from sdcaudit.attack.linking import link_records
from sdcaudit.attack.scoring.scores import Overlap
from sdcaudit.errors import listing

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
class Linked:
    """What the earlier releases add to each record: more `columns`, and the `clusters` of their weights.

    `partners` holds, for each earlier release, its row for every record of this one, or −1.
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
    if case.psu is None:
        return EARLIER.reports("not applicable", f"{case.shared(link_releases).text} Scoring it needs the truth.")
    linked, code = case.shared(link_releases), case.shared(_search).crossing
    clusters = [*linked.clusters, *([case.clusters] if case.has_clusters else [])]
    ways = {f"Grouping by {listing(predictor.text for predictor in code.predictors) or 'nothing'}": code.groups}
    ways |= {f"Taking the clusters of earlier release {n}": each for n, each in enumerate(linked.clusters, start=1)}
    if case.has_clusters:
        ways |= {f"{way}, crossed with this one's clusters,": cross(case.clusters, ways[way]) for way in list(ways)}
    if len(clusters) > 1:
        ways["Taking the cluster that most releases agree on"] = _majority(clusters)
    way = max(ways, key=lambda way: round(case.scorer.exposure(ways[way], case.rng), 2))
    trial = case.trial(ways[way])
    votes = None if len(clusters) < 2 else np.bincount(cells := cross(*clusters))[cells].astype(np.float64)
    surest = max(case.scorer.surest_tenth(trial.groups, case.rng, sureness) for sureness in (None, votes))
    finding = EARLIER.scored(trial, f"{linked.text} {way} {trial}.", surest_tenth=surest)
    if linked.unlinked:
        text = f"{finding.text} Check that {listing(linked.unlinked)} is a release of this sample."
        return replace(finding, status="could not run", text=text)
    return finding


def earlier_learning(case: Case) -> Finding | None:
    """The learning intruder gets the earlier releases' columns too. It is reported if these help."""
    if not case.context.earlier or case.psu is None:
        return None
    finding = case.shared(_search).findings[1]
    if not {*finding.columns} & {*case.shared(link_releases).columns}:
        return None
    advice = ADVICE if finding.advice else ""
    return replace(
        finding, intruder=LEARNING.name, title=LEARNING.title, channel=LEARNING.channel, advice=advice, columns=()
    )


def _search(case: Case) -> ColumnSearch:
    assert case.psu is not None
    data = with_weight(case.released, case.context.weight, case.ratios.weight)
    data = pd.concat([data, case.shared(link_releases).columns], axis=1)
    households = None if case.context.households is None else case.context.households[case.ratios.rows]
    return ColumnSearch(
        data, case.scorer, draw_training_set(data, case.psu, households, case.rng), case.context.weight, case.rng
    )


def link_releases(case: Case) -> Linked:
    whole, weight = case.whole, np.zeros(case.ratios.n_records)
    weight[whole.ratios.rows] = whole.ratios.weight
    now = with_weight(whole.columns_of(np.arange(len(weight))), case.context.weight, weight)
    frames, clusters, partners, texts, unlinked = [], [], [], [], []
    for number, earlier in enumerate(case.context.earlier, start=1):
        partner, sure, used = link_records(now, earlier.data, case.rng)
        texts.append(f"The values link {percent(sure)} of records to {earlier.name} beyond doubt.")
        if earlier.partner is not None:
            partner = earlier.partner if case.context.input_rows is None else earlier.partner[case.context.input_rows]
        elif np.mean(partner[case.ratios.rows] >= 0) < FEWEST_LINKED:
            unlinked.append(earlier.name)
        partners.append(partner)
        partner = partner[case.ratios.rows]
        more = earlier.data.drop(columns=used)
        more = with_weight(more, "row number", np.arange(len(more), dtype=np.float64))
        suffix = f" in {earlier.name}" + (f" ({number})" if len(case.context.earlier) > 1 else "")
        more = more.reindex(partner).reset_index(drop=True)
        changes = _changes(now.iloc[case.ratios.rows], earlier.data.reindex(partner))
        frames.append(pd.concat([more, changes], axis=1).add_suffix(suffix))
        clusters += [np.append(earlier.clusters, -1)[partner]] if (earlier.clusters >= 0).any() else []
    return Linked(pd.concat(frames, axis=1), clusters, partners, " ".join(texts), unlinked)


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
    last, names = groupings[-1] + 1, []
    for groups in groupings[::-1]:
        overlap = Overlap(groups, last)
        names.append(overlap.psu[overlap.dominant][overlap.record_group])
    votes = np.array([np.sum(np.equal(names, each), axis=0) for each in names])
    return np.array(names)[votes.argmax(axis=0), np.arange(len(last))] - 1
