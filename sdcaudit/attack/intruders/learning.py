"""The learning intruder: is any function of the released columns nearly constant in a PSU, and different between them?

It is told the PSU of half the households and scored on the rest, so it is a worst case. But what it finds at a high
exposure is a recipe that an outsider can guess: a ratio, a crossing, some digits of an id. See attack/column_search/.
"""

from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import IntArray, cross, sample_rows
from sdcaudit.attack.case import Case
from sdcaudit.attack.column_search.classes import ClassesFound, fit_latent_classes
from sdcaudit.attack.column_search.search import ADVICE, LEARNING, ColumnSearch, search_columns
from sdcaudit.attack.findings import NOTICEABLE, Finding, Intruder, with_weight
from sdcaudit.attack.remedies import ColumnRemedies, renumbered
from sdcaudit.columns import with_columns
from sdcaudit.errors import listing
from sdcaudit.seeds import stream

# The sample has this many records, or so many for each PSU if that is more.
FEWEST_RECORDS, RECORDS_PER_PSU = 10_000, 30
MOST_PSUS = 2000
# Half the records must be in PSUs of this size, which have two records to learn from and two to test on.
SMALLEST_PSU = 4

CLASSES = Intruder("latent_classes", "Clustering the columns", "released columns", ADVICE)
UNLOCKING = Intruder(
    "unlocking",
    "Learning inside the clusters",
    "replicates",
    "Use blind replicates, which have no clusters, or drop or coarsen these columns.",
    worst_case=True,
)


@dataclass(frozen=True, eq=False)
class Learnt:
    """The `search` of a sample's columns, that for its `remedies`, and its latent `classes`.

    `rows` are the sample's rows of the whole file's ratios.
    """

    search: ColumnSearch
    remedies: ColumnRemedies
    classes: ClassesFound | None
    rows: IntArray


def joint_codes(case: Case) -> Finding | None:
    """An outsider crosses columns, or parts of them. This is reported if it takes more than one plain column."""
    if (learnt := case.shared(learn_columns)) is None:
        return None
    finding, used = learnt.search.findings.joint_codes, learnt.search.crossing.predictors
    is_plain = len(used) < 2 and all(each.text in learnt.search.data for each in used)
    return None if is_plain or finding.status != "found" else finding


def learning(case: Case) -> Finding:
    """An insider trains trees and discriminant analysis on half the households."""
    if case.psu is None:
        return LEARNING.reports("not applicable", "It is told the PSU of half the records.")
    if (learnt := case.shared(learn_columns)) is None:
        return LEARNING.reports("not applicable", "The PSUs are too small, or too few, to learn.")
    return learnt.search.findings.learning


def latent_classes(case: Case) -> Finding | None:
    """An outsider clusters the records by their values, which works where PSUs differ in many means or spreads."""
    if (learnt := case.shared(learn_columns)) is None or (classes := learnt.classes) is None:
        return None
    text = f"Fitting latent classes to the {classes.n_columns:,} columns that differ most between PSUs"
    return CLASSES.scored(classes.scored, f"{text} {classes.scored}.")


def unlocking(case: Case) -> Finding | None:
    """An insider adds the clusters to what was learnt. A few values can part the few PSUs of a combined cluster.

    Any data tells a little of its areas, and so do masked clusters; each is judged apart. This reports the two only
    where together they place far more than two independent tries would.
    """
    learnt = case.shared(learn_columns)
    if learnt is None or (chances := learnt.search.best_learner.chances) is None or not case.has_clusters:
        return None
    training, alone = learnt.search.training, learnt.search.findings.learning
    clusters = cross(case.recovery.clusters[learnt.rows])
    if clusters.max() >= len(training.known) / SMALLEST_PSU:
        return None
    counts = np.zeros((clusters.max() + 1, len(training.sizes)), dtype=np.float32)
    np.add.at(counts, (clusters[training.known], training.known_psu), 1)
    # By Bayes' rule, each PSU's chance is multiplied by the share of its known records that lie in the cluster.
    guesses = ((chances + 1e-12) * (counts[clusters[training.tested]] + 0.1) / (training.sizes + 1)).argmax(axis=1)
    scorer = training.tested_scorer
    scored = scorer.score_guesses(guesses, case.rng)
    apart = 1 - (1 - scorer.exposure(clusters[training.tested], case.rng)) * (1 - (alone.exposure or 0))
    if scored.exposure < apart + 2 * NOTICEABLE:
        return None
    used = listing(alone.columns)
    text = f"An insider who has learnt from the columns, chiefly {used}, and adds the clusters, {scored}."
    return UNLOCKING.scored(scored, text, alone.columns)


INTRUDERS = (joint_codes, learning, latent_classes, unlocking)


def learn_columns(case: Case) -> Learnt | None:
    """Search the columns of a sample, unless another masking of the same values has done so."""
    if case.psu is None:
        return None
    sizes = np.bincount(case.whole_scorer.psu)
    if len(sizes) < 2 or sizes[sizes >= SMALLEST_PSU].sum() < sizes.sum() / 2:
        return None
    rows, context = _sample(case), case.context
    records, scorer = case.whole.ratios.rows[rows], case.whole_scorer.sample(rows)
    data = with_weight(case.whole.columns_of(records), context.weight, case.whole.ratios.weight[rows])
    # Each release has other random ids, which all tell the same. These stand for them in every one.
    ids = {name: renumbered(data[name], context.cache.seed) for name in context.renumbered if name in data}
    data, households = with_columns(data, ids), context.households_of(records)

    def learn() -> tuple[ColumnSearch, ColumnRemedies, ClassesFound | None]:
        rng = stream(context.cache.seed, "search")
        search = search_columns(data, context.weight, scorer, households, rng)
        remedies = ColumnRemedies(
            data, scorer.psu, context.weight, context.renumbered, context.cache.seed, search.rerun
        )
        as_released = [each for name, found in search.predictors.items() for each in found[:1] if each.text == name]
        return search, remedies, fit_latent_classes(as_released, scorer, rng)

    return Learnt(*context.cache.once(learn, data, tuple(ids), scorer.psu, scorer.public, households), rows)


def _sample(case: Case) -> IntArray:
    """Draw rows of the whole file's ratios. They come in the input's order, so every masking gets the same records."""
    context, scorer, records = case.context, case.whole_scorer, case.whole.ratios.rows
    rng, rows = stream(context.cache.seed, "sample"), np.argsort(context.in_input(records))
    rows = rows[context.respondents_among(records[rows])]
    if scorer.n_psus > MOST_PSUS:
        rows = rows[(rng.permutation(scorer.n_psus) < MOST_PSUS)[scorer.psu[rows]]]
    most = max(FEWEST_RECORDS, RECORDS_PER_PSU * min(scorer.n_psus, MOST_PSUS))
    return rows[sample_rows(len(rows), most, rng)]
