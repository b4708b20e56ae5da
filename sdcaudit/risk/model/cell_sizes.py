"""The chance of a correct match in a cell of several records, from the sizes of the sample's cells alone.

Cell rates follow a gamma law whose shape a may be negative, which gives a long tail of rare cells (Engen's extended
negative binomial). Cells of f + 1 records are then r (f + a) / (f + 1) times as many as those of f. The people outside
the sample who share a cell of f records are negative binomial, with shape f + a and odds r (w − 1) for a weight of w.
"""

from functools import cache

import numpy as np
import scipy

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.risk.cells import distinct_cells

# Larger cells are left out of the fit, and take r = 1.
LARGEST_FITTED = 8
# So many patterns of hidden keys, the commonest, get a law of their own.
_MOST_PATTERNS = 32
# The grid on which a and r are fitted.
_SHAPES, _RATIOS = (grid.ravel() for grid in np.meshgrid(np.linspace(-0.98, 1, 100), np.linspace(0.02, 1, 50)))
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(48)


def size_law(sizes: IntArray) -> FloatArray:
    """Return the likeliest a and r for cells of these sizes."""
    seen = np.bincount(sizes[sizes <= LARGEST_FITTED], minlength=LARGEST_FITTED + 1)[1:]
    # A weak pull towards a = 0 and r = 1 decides where few cells are small.
    best = np.argmax(_log_shares() @ seen - _SHAPES**2 + _RATIOS)
    return np.array([_SHAPES[best], _RATIOS[best]])


def size_laws(cells: IntArray, count: IntArray | FloatArray, hidden: BoolArray) -> FloatArray:
    """Return a row of a and r for each column of `hidden`: the law of the table of the keys that it leaves.

    `cells` has a row per key, and `count` the records in each. Rare patterns of hidden keys take the others' mean.
    """
    pattern, patterns = distinct_cells(hidden.astype(np.int8))
    usual = np.argsort(-np.bincount(pattern), kind="stable")[:_MOST_PATTERNS]
    tables = (np.bincount(distinct_cells(cells[patterns[:, each] == 0])[0], count) for each in usual)
    fitted = np.array([size_law(table.astype(np.int64)) for table in tables])
    laws = np.tile(fitted.mean(axis=0), (patterns.shape[1], 1))
    laws[usual] = fitted
    return laws[pattern]


def match_chance(fk: IntArray, mean_weight: FloatArray, law: FloatArray) -> FloatArray:
    """Return E(1/F) = ∫₀¹ t^(f−1) (1 + odds (1 − t))^−shape dt, for cells of `fk` records under their `law`."""
    odds = np.where(fk > LARGEST_FITTED, 1, law[:, 1]) * np.maximum(mean_weight - 1, 0)
    # With the odds on a grid of 0.5%, few integrals serve all cells.
    grid = np.array(np.broadcast_arrays(fk, np.round(100 * (law[:, 0] + 1)), np.round(200 * np.log1p(odds))), np.int64)
    case, cases = distinct_cells(grid)
    f, shape, odds = cases[0, :, None], (cases[0] + cases[1] / 100 - 1)[:, None], np.expm1(cases[2, :, None] / 200)
    # The integrand falls steeply from t = 1, so the nodes are spread evenly in log(1 + E(F) (1 − t)).
    mean = f + shape * odds
    stretch = np.exp(np.log1p(mean) * (_NODES + 1) / 2)
    gap = (stretch - 1) / mean
    values = (1 - gap) ** (f - 1) * (1 + odds * gap) ** -shape
    return ((values * stretch * np.log1p(mean) / (2 * mean)) @ _NODE_WEIGHTS)[case]


@cache
def _log_shares() -> FloatArray:
    """Return the log share of each size among the small cells, a row for each a and r."""
    f = np.arange(1, LARGEST_FITTED + 1)
    logs = scipy.special.gammaln(f + _SHAPES[:, None]) - scipy.special.gammaln(f + 1) + f * np.log(_RATIOS[:, None])
    return np.asarray(scipy.special.log_softmax(logs, axis=1))
