"""Un-swapping: telling who was moved, and then trusting the cluster of those who most surely were not.

A swap that picks its movers, say the light or the typical records, leaves the others as exposed as before. The
classifier is trained on the truth and judged on records that it has not seen, so it is a worst case.
"""

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross, sample_rows
from sdcaudit.attack.case import Case
from sdcaudit.attack.findings import Finding, Intruder
from sdcaudit.attack.scoring.scores import Overlap, exposure
from sdcaudit.errors import percent

MOST_RECORDS = 10_000
MOST_FEATURES = 40
# Each half of the records needs this many that moved, and as many that stayed.
FEWEST_OF_EACH = 15
SUREST_SHARE = 0.25
# A cluster's shares are shrunk as if it also held this many records of the whole file.
PRIOR_RECORDS = 10

UNSWAPPING = Intruder(
    "unswapping",
    "Un-swapping",
    "replicates",
    "Draw the movers at random, as the balanced swap does, and swap only within any released geography. If that was "
    "done, the movers differ from their hosts in the data itself, and only a higher rate or combining strata helps.",
    worst_case=True,
)


def unswapping(case: Case) -> Finding:
    """Run the intruder where records moved, as the owner says or as the truth and the clusters imply."""
    if case.psu is None or not case.has_clusters:
        return UNSWAPPING.reports("not applicable", "It needs the truth, and clusters for the records to stay in.")
    moved = _inferred_moves(case) if case.moved is None else np.asarray(case.moved, dtype=bool)[case.ratios.rows]
    if not moved.any():
        return UNSWAPPING.reports("not applicable", "No swap shows in the clusters.")
    rows = sample_rows(len(moved), MOST_RECORDS, case.rng)
    fold = _folds(case.clusters[rows], case.rng)
    if np.bincount(2 * fold + moved[rows], minlength=4).min() < FEWEST_OF_EACH:
        return UNSWAPPING.reports("not applicable", "Too few records moved, or stayed, to learn from.")

    from sklearn.metrics import roc_auc_score

    chance_of_move = _cross_validate(_features(case)[rows], moved[rows], fold)
    surest = rows[np.lexsort((case.rng.random(len(rows)), chance_of_move))[: int(SUREST_SHARE * len(rows))]]
    auc = float(roc_auc_score(moved[rows], chance_of_move))
    credit = case.scorer.overlap(case.clusters).credit()
    by_chance = case.scorer.placed(case.scorer.shuffled(case.clusters, case.rng))
    placed, rate, rate_among_surest = float(credit[surest].mean()), float(moved.mean()), float(moved[surest].mean())
    figures = {"auc": auc, "moved": rate, "moved_among_surest": rate_among_surest}
    text = (
        f"A classifier tells who moved with an AUC of {auc:.2f}, where chance gives 0.5. Of the quarter of records "
        f"most surely not moved, {percent(placed)} are placed in their true PSU, against "
        f"{percent(float(credit.mean()))} of all records and {percent(by_chance)} by chance."
    )
    # Among so few records, luck alone would lift the exposure above that of the whole file half the time.
    if rate - rate_among_surest < 3 * np.sqrt(rate * (1 - rate) / len(surest)):
        return UNSWAPPING.reports("nothing found", text, **figures)
    return UNSWAPPING.reaches(exposure(placed, by_chance), text, **figures)


def _inferred_moves(case: Case) -> BoolArray:
    """Take the minority in each cluster as moved, if the clusters stand about one for one for the PSUs."""
    host = Overlap(case.clusters, case.scorer.psu).dominant_psu()
    is_foreign = host != case.psu
    return is_foreign & (len(np.unique(host)) >= 0.9 * case.scorer.n_psus and is_foreign.mean() >= 0.01)


def _features(case: Case) -> FloatArray:
    """Describe each record by its weight, its values, and how ill these fit the rest of its cluster."""
    clusters = cross(case.clusters)
    numbers = case.released[[name for name in case.numeric if name not in case.categories]].astype(float)
    ranks = numbers.rank(pct=True).fillna(-0.2).to_numpy()
    weight = pd.Series(case.ratios.weight).rank(pct=True).to_numpy()
    # Amounts are cut into six bands, and a band for blanks.
    cells = [*case.categories.values(), *((6 * (column + 0.2)).astype(np.int64) for column in (*ranks.T, weight))]
    misfits = np.column_stack([_misfit(clusters, codes) for codes in cells])
    most_clustered = np.argsort(misfits.mean(axis=0))[:8]
    values = np.column_stack([weight, *case.categories.values(), ranks])
    rarity = sum(-np.log(np.bincount(codes)[codes]) for codes in cells)
    summaries = [weight, rarity, misfits.sum(axis=1), misfits[:, most_clustered].sum(axis=1)]
    if values.shape[1] > MOST_FEATURES:
        values = values[:, np.sort(case.rng.permutation(values.shape[1])[:MOST_FEATURES])]
    return np.column_stack([*summaries, misfits[:, most_clustered], values])


def _misfit(clusters: IntArray, codes: IntArray) -> FloatArray:
    """Return the log of how much rarer a record's value is among the others of its cluster than in the file."""
    overall = np.bincount(codes)[codes] / len(codes)
    cell = cross(clusters, codes)
    in_cell, in_cluster = np.bincount(cell)[cell] - 1, np.bincount(clusters)[clusters] - 1
    local = (in_cell + PRIOR_RECORDS * overall) / (in_cluster + PRIOR_RECORDS)
    return np.log(overall / local)


def _folds(clusters: IntArray, rng: np.random.Generator) -> BoolArray:
    """Halve the records by cluster. Households move whole, so halving by record would test on a mover's own family."""
    labels = cross(clusters)
    return rng.permutation(labels.max() + 1)[labels] % 2 == 0


def _cross_validate(features: FloatArray, moved: BoolArray, is_held_out: BoolArray) -> FloatArray:
    """Return each record's chance of having moved, by boosted trees that were fitted to the other half."""
    from sklearn.ensemble import HistGradientBoostingClassifier

    chances = np.empty(len(moved))
    for held_out in (is_held_out, ~is_held_out):
        model = HistGradientBoostingClassifier(
            max_iter=30, learning_rate=0.2, max_leaf_nodes=12, max_bins=32, early_stopping=False, random_state=0
        )
        with threadpool_limits(1):  # On a busy machine its threads wait for each other far longer than they work.
            model.fit(features[~held_out], moved[~held_out])
            chances[held_out] = model.predict_proba(features[held_out])[:, 1]
    return chances
