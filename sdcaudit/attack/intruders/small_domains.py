"""The outsider who solves the many variances inside one small domain for the pairs of units that share a PSU.

The variance of a total is Σ z_i z_j K_ij, where z is a unit's weighted score and K_ij is 1 for two units of one PSU.
So each variable that blind replicates steer inside a domain gives one linear equation in the pairs of its units.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows
from sdcaudit.attack.case import Case
from sdcaudit.attack.covariance.features import TableFeatures
from sdcaudit.attack.findings import Finding, Intruder
from sdcaudit.errors import percent

FEWEST_UNITS, MOST_FIGURES = 10, 1000
# With fewer equations for each pair than this, the surest pairs are mostly wrong.
LEAST_LOAD = 0.03
RIDGE = 0.02
# The pairs are found if the share that is right exceeds chance by this much, and luck would so seldom do as well.
MOSTLY_RIGHT, BY_LUCK = 0.5, 1e-4

SMALL_DOMAINS = Intruder(
    "small_domains",
    "Variances in small domains",
    "replicates",
    "Pool the small levels of that column, or steer fewer variables inside its domains.",
)


def small_domains(case: Case) -> Finding | None:
    """Name the pairs that most surely share a PSU in each small domain, and report the domain where that goes best."""
    ratios = case.whole.ratios
    if case.psu is None or not ratios.scale:
        return None
    psu, tries = case.whole_scorer.psu, []
    for name, rows, scores in _domains(case):
        variances = ratios.scale * ((scores @ (ratios.values[rows] - 1)) ** 2).sum(axis=1)
        first, second = np.triu_indices(len(rows), 1)
        is_together = psu[rows[first]] == psu[rows[second]]
        surest = np.argsort(-pair_estimates(scores, variances)[first, second])[: max(5, len(rows) // 4)]
        right, chance = int(is_together[surest].sum()), float(is_together.mean())
        by_luck = float(scipy.special.bdtrc(right - 1, len(surest), chance)) if right else 1.0
        tries.append((by_luck, name, len(rows), right, len(surest), chance))
    if not tries:
        return None
    by_luck, name, n_units, right, named, chance = min(tries)
    text = (
        f"In a domain of {name} with {n_units} units, the variances name {named} pairs as sharing a PSU. "
        f"{right} of them do, against {percent(chance)} of all its pairs."
    )
    is_found = by_luck * len(tries) < BY_LUCK and right / named - chance >= MOSTLY_RIGHT
    return SMALL_DOMAINS.found_if(is_found, text, paired=right / named, by_chance=chance)


def pair_estimates(scores: FloatArray, variances: FloatArray) -> FloatArray:
    """Estimate K by ridge regression, from a row of the units' `scores` for each figure, and the figures' variances."""
    unclustered = (scores**2).sum(axis=1)
    scores = scores / np.sqrt(unclustered)[:, None]
    products = (scores @ scores.T) ** 2 - scores**2 @ (scores**2).T
    ridge = (RIDGE * np.trace(products) / len(products) + 1e-12) * np.eye(len(products))
    return (scores.T * np.linalg.solve(products + ridge, variances / unclustered - 1)) @ scores


def _domains(case: Case) -> Iterator[tuple[str, IntArray, FloatArray]]:
    """Yield each small domain's column, a row of the ratios for each of its units, and its figures' scores."""
    table, ratios = case.tables[0], case.whole.ratios
    ratio_row = ratios.by_record(np.arange(len(ratios.rows)), table.record)
    for name, variables in table.domains.items():
        if name not in table.data:
            continue
        codes = table.data[name].factorize()[0]
        for level in range(codes.max() + 1):
            members = np.flatnonzero((codes == level) & (ratio_row >= 0))
            # A quick bound on the load: a household may hold four rows, and a variable give four figures.
            if len(members) < FEWEST_UNITS or LEAST_LOAD * (len(members) / 4) ** 2 / 2 > 4 * len(variables):
                continue
            rows = ratio_row[members]
            own = cross(ratios.distinct_rows[rows])
            features = TableFeatures(table.take(members), own, int(own.max()) + 1)
            means = [features.means(each) for each in features.names if each in variables]
            scores = features.totals(np.vstack([np.empty((0, len(members))), *means])[:MOST_FIGURES]).astype(float)
            scores, rows = scores[(scores**2).sum(axis=1) > 1e-9], rows[first_rows(own)]
            if len(rows) >= FEWEST_UNITS and len(scores) >= LEAST_LOAD * len(rows) ** 2 / 2:
                yield name, rows, scores
