"""All that is recovered without the truth: clusters, strata and the replication method."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, sample_rows
from sdcaudit.attack.clustering.blind import blind_clusters
from sdcaudit.attack.clustering.clarity import Clarity, ClusterMeans, assess_clusters, cluster_means
from sdcaudit.attack.clustering.merging import WELL_APART, Cloud, spacing
from sdcaudit.attack.clustering.patterns import precise_sample
from sdcaudit.attack.clustering.transform import FEWEST_TO_CENTRE
from sdcaudit.attack.clustering.triples import part_triples
from sdcaudit.attack.ratios import Ratios
from sdcaudit.attack.records import SAMPLED_RECORDS, PublicFile
from sdcaudit.attack.recovery.calibration import CalibrationRemoved, undo_calibration
from sdcaudit.attack.recovery.recognition import Recognition, recognise
from sdcaudit.attack.recovery.strata import RecoveredStrata, recover_strata
from sdcaudit.attack.scoring.scores import Overlap
from sdcaudit.results import Progress, no_progress

# Undoing calibration copies the ratios. Past this many, its clusters are scored on a sample but not written out.
MOST_COPIED = 400_000_000


@dataclass(frozen=True, eq=False)
class Recovery:
    """What an outsider recovers of the design.

    `clusters` has an entry for each record with weight, and all are −1 if none was found. `before_calibration` holds
    the clusters as they were before any `calibration` was taken out of the ratios. `clarity` says how clearly the
    clusters stand apart, `strata` links them, and `recognition` names the replication method.
    """

    clusters: IntArray
    before_calibration: IntArray
    clarity: Clarity
    strata: RecoveredStrata
    recognition: Recognition
    calibration: CalibrationRemoved | None

    @property
    def stratum(self) -> IntArray:
        """Each record's stratum, or −1."""
        return self.strata.of_unit[self.clusters]


def recover_design(
    ratios: Ratios,
    released: pd.DataFrame,
    rng: np.random.Generator,
    progress: Progress = no_progress,
    *,
    order: IntArray | None = None,
    index: IntArray | None = None,
) -> Recovery:
    """Cluster a whole file, whose columns are the rows `order` of `released`.

    Its rows `index`, or else a sample, serve to look for calibration.
    """
    index = sample_rows(len(ratios.rows), SAMPLED_RECORDS, rng) if index is None else index
    whole = PublicFile(ratios, released, order)
    clusters = plain = blind_clusters(ratios, rng, progress)
    units, clarity = assess_clusters(ratios, clusters, rng)
    is_reweighted = clarity.grade != "exact" and ratios.n_replicates >= FEWEST_TO_CENTRE
    removed = undo_calibration(whole, index, rng) if is_reweighted else None
    if removed is not None and _is_better(removed, plain[index], ratios, rng) and ratios.values.size <= MOST_COPIED:
        progress("Undoing calibration", 0.0)
        undone = removed.extended(whole, np.arange(len(plain)), rng).clusters
        clusters = part_triples(ratios.values, undone)  # Undoing blurs their rises.
        units, clarity = assess_clusters(ratios, clusters, rng)

    strata = RecoveredStrata.none(int(clusters.max()) + 1, "there are no sure clusters to link")
    if units is None or clarity.grade == "none":
        rows = precise_sample(ratios, rng).astype(np.float64)
        alone, unknown = ClusterMeans(rows, np.ones(len(rows), dtype=np.int64)), np.full(len(clusters), -1)
        return Recovery(unknown, unknown, clarity, strata, recognise(alone, RecoveredStrata.none(len(rows))), None)
    if clarity.grade != "doubtful":
        strata = recover_strata(units)
    return Recovery(clusters, plain, clarity, strata, recognise(units, strata), removed)


def _is_better(removed: CalibrationRemoved, plain: IntArray, ratios: Ratios, rng: np.random.Generator) -> bool:
    """Say whether undoing calibration changed the clusters, and neither shattered them nor ran PSUs together."""
    undone = removed.clusters
    n_undone, n_plain = undone.max() + 1, len(np.unique(plain))
    if Overlap(undone, plain).pair_scores()[0] > 0.9995 or n_undone > 1.1 * n_plain:
        return False
    # A geographic column can account for the difference between two PSUs too. What it leaves is then crowded.
    units = cluster_means(ratios.take(removed.rows), undone, rng)
    departures = units.factors - units.factors.mean(axis=0)  # Weighting can shift a replicate's factors all alike.
    return bool(n_undone >= 0.98 * n_plain or spacing(Cloud.exact(departures, units.sizes)) > WELL_APART)
