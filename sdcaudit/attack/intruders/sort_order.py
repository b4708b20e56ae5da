"""Recovering the sort order from successive-difference weights (Ash 2014).

A unit's departures are the difference of two Hadamard rows a and b, and multiplying by the matrix names both. Under
the row assignment RA1 the pair fixes the unit's place in the sort, modulo k(k − 1) for a matrix of order k. Samples
are usually sorted by geography, so neighbours in that order are neighbours on the map.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, first_rows
from sdcaudit.attack.case import Case
from sdcaudit.attack.clustering.patterns import number_patterns
from sdcaudit.attack.findings import Finding, Intruder
from sdcaudit.attack.intruders.side_channels import runs
from sdcaudit.attack.recovery.hadamard_rows import RowPairs, find_row_pairs
from sdcaudit.errors import percent
from sdcaudit.replication.schemes.successive_differences import assign_rows

# The share of the row pairs that RA1 must account for before the places are believed.
GOOD_FIT = 0.95

HEADLINE = "The replicate weights give away the order in which the sample was sorted"

SORT_ORDER = Intruder(
    "sort_order",
    "Sort order from successive differences",
    "replicates",
    "Use another replication method, or give successive differences to masked units. Permuting the rows of the "
    "Hadamard matrix, or keeping it secret, does not hide the order.",
)


@dataclass(frozen=True, eq=False)
class SortPlaces:
    """Each record's `place` in the sort, modulo `period`, and `how` it was found."""

    place: IntArray
    period: int
    how: str


def recover_places(values: FloatArray, rng: np.random.Generator) -> SortPlaces | None:
    """Return the places that rows of ratios imply, or None."""
    steps = (np.clip(values, 0, 2) - 1) * np.float32(np.sqrt(2))
    pairs = find_row_pairs(steps, rng)
    if pairs is None:
        return _follow_chain(steps, rng)
    order = steps.shape[1]
    counts = _pair_counts(pairs, order)
    expected = _table(*assign_rows(max(3, int(counts.sum())), order, "ra1"), order)
    if pairs.is_published and _fit(counts, expected) > 0.98:
        return _places(pairs.first, pairs.second, order, "from the published Hadamard matrix")
    if np.count_nonzero(counts) <= order + 1:  # So few pairs make a single loop.
        return _follow_chain(steps, rng)

    # A matrix learned from the data may be the negative of the true one, which turns every pair round.
    forward, backward = _arrange_rows(counts, expected), _arrange_rows(counts.T, expected)
    fits = _fit(counts[np.ix_(forward, forward)], expected), _fit(counts.T[np.ix_(backward, backward)], expected)
    if max(fits) < GOOD_FIT:
        return None
    is_forward = fits[0] >= fits[1]
    first, second = (pairs.first, pairs.second) if is_forward else (pairs.second, pairs.first)
    rank = np.argsort(forward if is_forward else backward)
    known = "the order of its rows" if pairs.is_published else "the matrix and the order of its rows"
    return _places(rank[first], rank[second], order, f"from the Hadamard row pairs, working out {known}")


def _places(first: IntArray, second: IntArray, order: int, how: str) -> SortPlaces:
    """Look up the place that RA1 gives to each pair of rows."""
    period = order * (order - 1)
    table = np.zeros((order, order), dtype=np.int64)
    table[assign_rows(period, order, "ra1")] = np.arange(period)
    return SortPlaces(table[first, second], period, how)


def _pair_counts(pairs: RowPairs, order: int) -> FloatArray:
    """Count the units with each pair of rows. Until the pairs run out, those sharing one are a single unit."""
    counts = _table(pairs.first, pairs.second, order)
    return counts if np.count_nonzero(counts) >= order * (order - 1) - 1 else np.minimum(counts, 1)


def _table(first: IntArray, second: IntArray, order: int) -> FloatArray:
    return np.bincount(first * order + second, minlength=order**2).reshape(order, order).astype(float)


def _fit(counts: FloatArray, expected: FloatArray) -> float:
    """Return the share of units that RA1 accounts for, among those that do not just fill whole periods."""
    whole = np.min(expected + np.diag(np.full(len(expected), np.inf)))
    counts, expected = np.maximum(counts - whole, 0), np.maximum(expected - whole, 0)
    return float(np.minimum(counts, expected).sum() / counts.sum()) if counts.any() else 1.0


def _arrange_rows(counts: FloatArray, expected: FloatArray) -> IntArray:
    """Undo a secret permutation of the rows.

    RA1 pairs each row with the next few round a circle, so the table of pairs is a band. Two eigenvectors lay the
    rows on that circle, exchanges of neighbours tidy it, and the unfinished last cycle shows where it starts.
    """
    order = len(counts)
    band = counts + np.eye(order) * counts.max()
    band = band - band.mean(axis=0) - band.mean(axis=1, keepdims=True) + band.mean()
    vectors = np.linalg.eigh(band @ band.T + band.T @ band)[1]
    circle = np.argsort(np.arctan2(vectors[:, -1], vectors[:, -2]))

    def agreement(rows: IntArray) -> float:
        return float(np.vdot(counts[np.ix_(rows, rows)], expected))

    for _ in range(6):
        circle = max((np.roll(way, shift) for way in (circle, circle[::-1]) for shift in range(order)), key=agreement)
        best = start = agreement(circle)
        for place in range(order):
            changed = circle.copy()
            changed[[place - 1, place]] = circle[[place, place - 1]]
            if (score := agreement(changed)) > best:
                circle, best = changed, score
        if best == start:
            break
    return circle


def _follow_chain(steps: FloatArray, rng: np.random.Generator) -> SortPlaces | None:
    """Order a single loop of units, in which only neighbours share a row (cosine −½). No matrix is needed."""
    patterns = number_patterns(steps, np.rint, rng)
    rows = np.rint(steps[first_rows(patterns)])
    if len(rows) > 2 * steps.shape[1]:
        return None
    is_neighbour = np.abs(rows @ rows.T / steps.shape[1] + 0.25) < 0.08
    place = np.full(len(rows), -1)
    unit, length = int(np.where(is_neighbour.any(axis=1), is_neighbour.sum(axis=1), len(rows)).argmin()), 0
    while True:
        place[unit], length = length, length + 1
        following = np.flatnonzero(is_neighbour[unit] & (place < 0))
        if not len(following):
            break
        unit = int(following[0])
    if length < max(4, len(rows) / 2) or np.median(is_neighbour.sum(axis=1)) > 2:
        return None
    return SortPlaces(place[patterns], length, "by chaining units that share a Hadamard row")


def adjacent_share(places: SortPlaces, unit: IntArray) -> float:
    """Return the share of neighbouring units, numbered in their true order, whose places are neighbours too."""
    frame = pd.DataFrame({"unit": unit, "place": places.place})
    usual = frame.value_counts().reset_index().drop_duplicates("unit").sort_values("unit")
    gaps = np.diff(usual["place"].to_numpy()) % places.period
    # In a sample of a larger file, the next unit seen may be several places on.
    true_gaps = np.diff(usual["unit"].to_numpy()) % places.period
    return float(np.mean((gaps == true_gaps) | (gaps == places.period - true_gaps))) if len(gaps) else 0.0


def sort_order(case: Case) -> Finding:
    """An outsider who knows how successive differences are assigned reads each record's place in the sort."""
    if case.recovery.recognition.method != "sdr":
        return SORT_ORDER.reports("not applicable", "These are not successive-difference weights.")
    places = recover_places(case.ratios.values, case.rng)
    if places is None:
        text = "These are successive differences, but their Hadamard rows follow neither RA1 nor a single loop."
        return SORT_ORDER.reports("could not run", f"{text} Whoever knows the row assignment can read the order.")
    text = f"Each record's place in the sort (modulo {places.period:,}) comes back {places.how}"
    if case.truth is None or case.psu is None:
        finding = SORT_ORDER.reports("found", f"{text}.", period=places.period)
        return replace(finding, headline=f"{HEADLINE}, which is usually geographic")

    adjacent = adjacent_share(places, case.truth.psu[case.ratios.rows])
    by_chance = percent(min(1.0, 2 / places.period))
    neighbours = (
        f"{percent(adjacent)} of units with neighbouring codes come out adjacent, against {by_chance} by chance"
    )
    if np.bincount(case.psu).max() == 1:  # Every record is its own unit, so the order is all there is to find.
        return replace(SORT_ORDER.reaches(adjacent, f"{text}: {neighbours}.", adjacent=adjacent), headline=HEADLINE)
    order = np.lexsort((case.rng.random(len(places.place)), places.place))
    scored = case.score(runs(order, case.scorer.run_length))
    finding = SORT_ORDER.scored(scored, f"{text}: {neighbours}. Cutting it into runs {scored}.", adjacent=adjacent)
    return replace(finding, status="found", advice=SORT_ORDER.advice) if adjacent >= 0.5 else finding
