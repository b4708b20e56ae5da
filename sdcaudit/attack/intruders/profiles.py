"""The profile intruder: a swap keeps each PSU's means, so the pseudo-PSUs train a classifier for the true ones."""

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, cross
from sdcaudit.attack.case import Case
from sdcaudit.attack.findings import NEARLY_ALL, Finding, Intruder, percent, share_between
from sdcaudit.learning.discriminant import MOST_LEVELS, discriminant, softmax

MOST_FEATURES = 300
MOST_SCORES = 20_000_000
# The swap rate is secret, so the intruder tries several shares of records that stayed.
STAYING = (0.1, 0.2, 0.4, 0.6, 0.8)
RIDGE = 0.05

PROFILES = Intruder(
    "profiles",
    "Profiles of the clusters",
    "replicates",
    "Use blind replicates, which publish no area's profile, or combine the strata as well as swapping.",
)


def profiles(case: Case) -> Finding | None:
    """An outsider moves each record to the cluster whose profile it fits best, with odds on its own."""
    if case.psu is None or not case.has_clusters:
        return None
    labels, scorer = cross(case.clusters), case.scorer
    count, start = int(labels.max()) + 1, scorer.exposure(case.clusters, case.rng)
    if start > NEARLY_ALL or not 2 <= count <= min(len(labels) / 10, MOST_SCORES / len(labels)):
        return None
    values, records = _features(case, labels), np.arange(len(labels))
    best: tuple[float, IntArray, FloatArray] = (-1.0, labels, values[:, 0])
    for weight in (None, case.ratios.weight):  # A swap keeps weighted means, but plain ones are less noisy.
        scores = discriminant(values, labels, count, ridge=RIDGE, weight=weight)(values).astype(np.float32)
        own, rival = scores[records, labels], scores.argmax(axis=1)
        for staying in STAYING:
            odds = np.log(staying / (1 - staying) * (count - 1))
            groups = np.where(own + odds >= 0, labels, rival)
            if (reached := scorer.placed(groups)) > best[0]:
                best = reached, groups, scores + odds * (labels[:, None] == np.arange(count))
    trial = case.trial(best[1])
    surest = scorer.surest_tenth(best[1], case.rng, softmax(best[2]).max(axis=1))
    text = (
        f"Moving each record to the cluster whose profile it fits best {trial}. The clusters alone have an exposure "
        f"of {percent(start)}. Of the tenth of records that fit most surely, {percent(surest)} are placed."
    )
    return PROFILES.scored(trial, text, surest_tenth=surest)


def _features(case: Case, labels: IntArray) -> FloatArray:
    """Return the standardised ranks, levels and blanks of the columns that differ most between the clusters."""
    columns = sorted([*case.categories.values(), *case.detailed.values()], key=lambda c: -share_between(c, labels))
    parts: list[FloatArray] = [np.log(case.ratios.weight)]
    for codes in [case.weight_codes, *columns]:
        if len(parts) >= min(MOST_FEATURES, len(labels) // 10):
            break
        sizes = np.bincount(codes)
        if np.count_nonzero(sizes) <= MOST_LEVELS:
            parts += [codes == level for level in np.flatnonzero(sizes)[1:]]
        else:
            parts += [(np.cumsum(sizes) - sizes / 2)[codes], *([codes == 0] if sizes[0] > 1 else [])]
    values = np.array(parts, dtype=np.float32).T
    return (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-6)
