"""The ratio matrix before and after sorting by recovered cluster, coarse enough to show in a report."""

from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import IntArray, sample_rows
from sdcaudit.attack.ratios import Ratios

MOST_ROWS = 240
MOST_COLUMNS = 80
MOST_CLUSTERS = 24
SHADE_BOUNDS = (0.05, 0.8, 1.2, 1.85)
SHADE_NAMES = ("about 0", "down", "about 1", "up", "about 2 or more")


@dataclass(frozen=True, eq=False)
class Picture:
    """Rows of a few clusters in random order (`before`), and the same rows sorted by cluster (`after`).

    Entries number the `shades`, so no record's ratios can be read back.
    """

    before: IntArray
    after: IntArray
    shades: tuple[str, ...] = SHADE_NAMES


def draw_picture(ratios: Ratios, clusters: IntArray, strata: IntArray, rng: np.random.Generator) -> Picture:
    """Sample the picture's rows. Clusters of one stratum lie side by side, and there are few enough to see."""
    table = np.unique(np.c_[strata, clusters][sample_rows(len(clusters), 2000, rng)], axis=0)
    shown = np.flatnonzero(np.isin(clusters, table[:MOST_CLUSTERS, 1]))
    rows = rng.permutation(shown[sample_rows(len(shown), MOST_ROWS, rng)])
    shades = np.digitize(ratios.values[rows], SHADE_BOUNDS).astype(np.int8)
    # A wide jackknife is blank but for the replicates that touch these clusters.
    columns = np.sort(np.argsort(-(shades != SHADE_NAMES.index("about 1")).sum(axis=0), kind="stable")[:MOST_COLUMNS])
    shades = shades[:, columns]
    return Picture(shades, shades[np.lexsort((clusters[rows], strata[rows]))])
