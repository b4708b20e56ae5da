"""The learning intruder: is any function of the released columns nearly constant in a PSU, and different between them?

It is told the PSU of half the households and scored on the rest, so it is a worst case. But what it finds at a high
exposure is a recipe that an outsider can guess: a ratio, a crossing, some digits of an id. See attack/column_search/.
"""

from dataclasses import dataclass, replace

import numpy as np

from sdcaudit.arrays import IntArray, cross
from sdcaudit.attack.case import Case
from sdcaudit.attack.clustering.patterns import sample_rows
from sdcaudit.attack.column_search.learners import LEARNING, ColumnSearch
from sdcaudit.attack.findings import NOTICEABLE, Finding, Intruder, ScoredGroups, with_weight
from sdcaudit.attack.remedies import ColumnRemedies
from sdcaudit.errors import listing
from sdcaudit.seeds import stream

FEWEST_RECORDS = 10_000
RECORDS_PER_PSU = 30
MOST_PSUS = 2000
SMALLEST_PSU = 4

UNLOCKING = Intruder(
    "unlocking",
    "Learning inside the clusters",
    "replicates",
    "Use blind replicates, which have no clusters, or drop or coarsen these columns.",
    worst_case=True,
)


@dataclass(frozen=True, eq=False)
class Learnt:
    """The `search` of the columns, that for its `remedies`, and the `places` of its records in the whole file."""

    search: ColumnSearch
    remedies: ColumnRemedies
    places: IntArray


def joint_codes(case: Case) -> Finding | None:
    """An outsider crosses columns, or parts of them. This is reported if it takes more than one plain column."""
    if (learnt := case.shared(learn_columns)) is None:
        return None
    finding, used = learnt.search.findings[0], learnt.search.crossing.predictors
    is_plain = len(used) < 2 and all(each.text in learnt.search.data for each in used)
    return None if is_plain or finding.status != "found" else finding


def learning(case: Case) -> Finding:
    if case.psu is None:
        return LEARNING.reports("not applicable", "It is told the PSU of half the records.")
    if (learnt := case.shared(learn_columns)) is None:
        return LEARNING.reports("not applicable", "The PSUs are too small, or too few, to learn.")
    return learnt.search.findings[1]


def latent_classes(case: Case) -> Finding | None:
    """An outsider clusters the records by their values, which works where PSUs differ in many means or spreads."""
    learnt = case.shared(learn_columns)
    return None if learnt is None else learnt.search.classes


def unlocking(case: Case) -> Finding | None:
    """An insider adds the clusters to what was learnt. A few values can part the few PSUs of a combined cluster.

    Any data tells a little of its areas, and so do masked clusters; each is judged apart. This reports the two only
    where together they place far more than two independent tries would.
    """
    learnt = case.shared(learn_columns)
    if learnt is None or (chances := learnt.search.best_learner.chances) is None or not case.has_clusters:
        return None
    training, alone = learnt.search.training, learnt.search.findings[1]
    clusters = cross(case.whole.clusters[learnt.places])
    if clusters.max() >= len(training.known) / 4:
        return None
    counts = np.zeros((clusters.max() + 1, len(training.sizes)), dtype=np.float32)
    np.add.at(counts, (clusters[training.known], training.psu[training.known]), 1)
    groups = ((chances + 1e-12) * (counts[clusters[training.tested]] + 0.1) / (training.sizes + 1)).argmax(axis=1)
    scorer = learnt.search.scorer.take(training.tested)
    trial = ScoredGroups.of_guesses(groups, scorer, case.rng)
    apart = 1 - (1 - scorer.exposure(clusters[training.tested], case.rng)) * (1 - (alone.exposure or 0))
    if trial.exposure < apart + 2 * NOTICEABLE:
        return None
    used = listing(alone.columns)
    text = f"An insider who has learnt from the columns, chiefly {used}, and adds the clusters, {trial}."
    return replace(UNLOCKING.scored(trial, text), groups=None, columns=alone.columns)


INTRUDERS = (joint_codes, learning, latent_classes, unlocking)


def learn_columns(case: Case) -> Learnt | None:
    """Search the columns of a sample. It is drawn in the input's order, so that every masking gets the same one."""
    whole, context = case.whole, case.context
    if whole.psu is None:
        return None
    sizes = np.bincount(whole.psu)
    if len(sizes) < 2 or sizes[sizes >= SMALLEST_PSU].sum() < len(whole.psu) / 2:
        return None
    rng, input_rows = stream(context.learners.seed, "sample"), case.input_rows
    places = np.full(input_rows.max() + 1, -1)
    places[input_rows] = np.arange(len(input_rows))
    places = places[places >= 0]
    places = places[context.respondents_among(whole.ratios.rows[places])]
    if len(sizes) > MOST_PSUS:
        places = places[(rng.permutation(len(sizes)) < MOST_PSUS)[whole.psu[places]]]
    most = max(FEWEST_RECORDS, RECORDS_PER_PSU * min(len(sizes), MOST_PSUS))
    places = places[sample_rows(len(places), most, rng)]

    rows = whole.ratios.rows[places]
    data = with_weight(whole.columns_of(rows), context.weight, whole.ratios.weight[places])
    scorer = replace(whole.scorer.take(places), psu=cross(whole.psu[places]))
    households = None if context.households is None else context.households[rows]
    search, remedies = context.learners.search(data, scorer, households, context.weight, context.renumbered)
    return Learnt(search, remedies, places)
