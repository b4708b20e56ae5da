"""The profile intruder: a swap keeps each PSU's means, so the pseudo-PSUs train a classifier for the true ones."""

from collections.abc import Iterator

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, cross, share_between
from sdcaudit.attack.case import Case
from sdcaudit.attack.findings import NEARLY_ALL, Finding, Intruder
from sdcaudit.errors import percent
from sdcaudit.learning.discriminant import discriminant
from sdcaudit.learning.mixture import softmax
from sdcaudit.learning.predictors import MOST_LEVELS

MOST_FEATURES = 300
# The table of records by clusters is held whole.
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
    labels, start = cross(case.clusters), case.exposure(case.clusters)
    if start > NEARLY_ALL or not 2 <= labels.max() + 1 <= min(len(labels) / 10, MOST_SCORES / len(labels)):
        return None
    log_odds = max(_log_odds(case, labels), key=lambda each: case.scorer.placed(each.argmax(axis=1)))
    groups = log_odds.argmax(axis=1)
    scored = case.score(groups)
    surest = case.scorer.surest_tenth(groups, case.rng, softmax(log_odds, axis=1).max(axis=1))
    text = (
        f"Moving each record to the cluster whose profile it fits best {scored}. The clusters alone have an exposure "
        f"of {percent(start)}. Of the tenth of records that fit most surely, {percent(surest)} are placed."
    )
    return PROFILES.scored(scored, text, surest_tenth=surest)


def _log_odds(case: Case, labels: IntArray) -> Iterator[FloatArray]:
    """Yield each record's log odds of belonging to each cluster, for several guesses of how the swap was made."""
    values, count = _features(case, labels), int(labels.max()) + 1
    for weight in (None, case.ratios.weight):  # A swap keeps weighted means, but plain ones are less noisy.
        by_values = discriminant(values, labels, count, ridge=RIDGE, weight=weight)(values).astype(np.float32)
        for staying in STAYING:
            log_odds = by_values.copy()
            log_odds[np.arange(len(labels)), labels] += np.log(staying / (1 - staying) * (count - 1))
            yield log_odds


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
