"""Match-and-swap: pair like units of different PSUs, then choose the pairs to swap (Lu 2004, §5.6.1)."""

from typing import Any

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross, rank_within
from sdcaudit.masking.swapping.distances import Cost, like_blocks, nearest_pairs
from sdcaudit.masking.swapping.quotas import Quotas
from sdcaudit.masking.swapping.units import SwapUnits
from sdcaudit.results import Progress

BLOCK = 200  # The blossom algorithm is cubic, so it runs on blocks of like units.
EXACT_PAIRS = 400  # The 0-1 programme is solved in integers for so many doubtful pairs.


def match_units(
    units: SwapUnits, points: FloatArray, cost: Cost, neighbours: int, rng: np.random.Generator, progress: Progress
) -> tuple[IntArray, FloatArray]:
    """Return pairs (a row each) and their costs, matching the units left over again until no pass finds a pair."""
    pairs, costs = [], []
    free = np.ones(len(units.home), dtype=bool)
    while True:
        before = int(free.sum())
        for block in like_blocks(points, np.flatnonzero(free), units.cell[units.home], BLOCK, rng):
            matched, matched_costs = _blossom(*nearest_pairs(cost, units, block, block, neighbours, rng))
            pairs.append(matched)
            costs.append(matched_costs)
            free[matched] = False
        progress("Matching units", 1 - float(free.mean()))
        if not free.any() or before - free.sum() <= before // 100:
            return np.concatenate(pairs), np.concatenate(costs)


def _blossom(first: IntArray, second: IntArray, costs: FloatArray) -> tuple[IntArray, FloatArray]:
    """Return the cheapest of the largest matchings that the given edges allow."""
    import rustworkx

    if not len(costs):
        return np.empty((0, 2), dtype=np.int64), costs
    nodes, ends = np.unique([first, second], return_inverse=True)
    ends = ends.reshape(2, -1)
    gain = np.rint(1e6 * (costs.max() - costs) / (np.ptp(costs) or 1)).astype(np.int64) + 1
    graph = rustworkx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(len(nodes)))
    graph.add_edges_from(zip(*ends.tolist(), range(len(costs)), strict=True))
    matching = rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=gain.tolist().__getitem__)
    edges = sorted(graph.get_edge_data(*pair) for pair in matching)
    return nodes[ends[:, edges].T], costs[edges]


def choose_pairs(psus: IntArray, costs: FloatArray, quotas: Quotas) -> BoolArray:
    """Solve the 0-1 programme (5.6): the least total cost at which each PSU meets its quota, within the caps.

    `psus` has a row per pair. A PSU with too few pairs for its quota gives all that it has.
    """
    from scipy import sparse

    psus = np.sort(psus, axis=1)
    # Pairs between two PSUs differ only in cost, so keeping the cheapest up to the cap loses nothing.
    kept = np.flatnonzero(rank_within(cross(psus[:, 0], psus[:, 1]), costs) < quotas.cap[psus].min(axis=1))
    entries = (np.ones(2 * len(kept)), (psus[kept].ravel(), np.repeat(np.arange(len(kept)), 2)))
    incidence = sparse.csc_array(entries, shape=(len(quotas.give), len(kept)))
    chosen = np.zeros(len(costs), dtype=bool)
    if len(kept):
        # The added term keeps perfect matches, which cost nothing, from being swapped beyond the quotas.
        price = costs[kept] / (costs[kept].max() or 1) + 1e-4
        chosen[kept] = _cheapest_cover(incidence, price, np.minimum(quotas.give, incidence.sum(axis=1)))
    return chosen


def _cheapest_cover(incidence: Any, price: FloatArray, wanted: FloatArray) -> BoolArray:
    """Let the linear relaxation settle the clear cases, and solve the doubtful ones as integers."""
    from scipy.optimize import Bounds, LinearConstraint, linprog, milp

    # The interior-point method stays about linear in the pairs, which the simplex method does not.
    relaxed = linprog(
        price, A_ub=-incidence, b_ub=-wanted, bounds=(0, 1), method="highs-ipm", options={"presolve": False}
    )
    chosen = relaxed.x > 1e-6  # Rounding up keeps every quota met.
    clarity = np.abs(price + incidence.T @ relaxed.ineqlin.marginals) - (chosen & (relaxed.x < 1 - 1e-6))
    doubtful = np.argsort(clarity, kind="stable")[:EXACT_PAIRS]
    settled = chosen.copy()
    settled[doubtful] = False
    rest = LinearConstraint(incidence[:, doubtful], lb=wanted - incidence @ settled)
    # A limit on nodes, unlike one on time, gives the same answer on every machine.
    exact = milp(price[doubtful], constraints=rest, integrality=1, bounds=Bounds(0, 1), options={"node_limit": 50})
    if exact.x is not None:
        chosen[doubtful] = exact.x > 0.5
    return chosen
