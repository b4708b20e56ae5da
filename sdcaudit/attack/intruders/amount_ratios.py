"""The outsider who divides one amount by another, such as a rent by the same rent at national prices.

A local price index or tax rate is one number for each area. The truth only chooses the two columns.
"""

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.attack.case import Case
from sdcaudit.attack.findings import Finding, Intruder
from sdcaudit.attack.intruders.weight_ratios import logs_of_weights, ratio_findings
from sdcaudit.learning.predictors import finite_numbers, positive_logs

MOST_AMOUNTS, MOST_PAIRS, FEWEST_PAIRS = 600, 4_000, 20
# A ratio is tried if its variance inside PSUs is under this share of its whole variance.
MOST_WITHIN = 0.3
# Below this variance of their log ratio, two columns are one amount in two units.
ROUNDING = 1e-6

AMOUNT_RATIOS = Intruder(
    "amount_ratios",
    "Ratios of amounts",
    "released columns",
    "Release one of the two, or round them until their ratio no longer tells the local factor.",
)


def amount_ratios(case: Case) -> Finding | None:
    """Group the records by the ratio that is most alike inside PSUs, although neither of its amounts is."""
    if case.psu is None:
        return None
    weights = case.shared(logs_of_weights)
    names = [name for name in case.numeric if name in case.detailed and name not in weights][:MOST_AMOUNTS]
    if len(names) < 2:
        return None
    order = np.lexsort((case.rng.random(len(case.psu)), case.psu))
    starts = case.rng.permutation(np.flatnonzero(np.diff(case.psu[order]) == 0))[:MOST_PAIRS]
    in_one_psu = order[np.array([starts, starts + 1])]
    first, second = np.stack([_logs(case, name)[in_one_psu] for name in names], axis=2)
    within, anywhere = _squared_gaps(first - second), _squared_gaps(first - second[::-1])
    share = np.divide(within, anywhere, out=np.ones_like(within), where=(anywhere > ROUNDING) & np.isfinite(within))
    is_unclustered = share[-1, :-1] > MOST_WITHIN
    share = np.where(np.outer(is_unclustered, is_unclustered), share[:-1, :-1], 1)
    if share.min() > MOST_WITHIN:
        return AMOUNT_RATIOS.reports("nothing found", "No ratio of two amounts tells of the PSUs.")
    pair = tuple(names[place] for place in sorted(np.unravel_index(share.argmin(), share.shape)))
    findings = ratio_findings(AMOUNT_RATIOS, case, pair, _logs(case, pair[0]) - _logs(case, pair[1]))
    nothing = AMOUNT_RATIOS.reports("nothing found", "No ratio of two amounts reaches enough records.")
    return max(findings, key=lambda each: each.exposure or 0, default=nothing)


def _logs(case: Case, name: str) -> FloatArray:
    return positive_logs(finite_numbers(case.released[name]))


def _squared_gaps(gaps: FloatArray) -> FloatArray:
    """Return the mean of (a − b)² for every two columns a and b. `gaps` has the log amounts' gaps in pairs of records.

    A last row and column stand for a constant. It is NaN where too few pairs of records have both amounts.
    """
    gaps = np.c_[gaps, np.zeros(len(gaps))]
    is_known, gaps = np.isfinite(gaps).astype(np.float64), np.nan_to_num(gaps)
    squares, counts = (gaps**2).T @ is_known, is_known.T @ is_known
    return (squares + squares.T - 2 * gaps.T @ gaps) / np.where(counts >= FEWEST_PAIRS, counts, np.nan)
