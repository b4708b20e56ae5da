"""Combining the strata of a sample into pseudo-strata (Lu 2004, §2.7-2.9).

Each stratum is cut at random into variance strata of two sides, and one of three if its number of PSUs is odd. A
pseudo-PSU takes one side, drawn at random, from each variance stratum of its group. Cross terms then have mean 0,
so the combined variance averages to the true one. Triples share groups only with triples: two PSUs set against one
would count the stratum's mean as variance.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross, rank_within
from sdcaudit.columns import label_text
from sdcaudit.design import Design
from sdcaudit.errors import DataError, counted, listing
from sdcaudit.estimation.domains import make_domains
from sdcaudit.masking.combining.table import group_strata
from sdcaudit.masking.job import Job
from sdcaudit.masking.pseudo_design import main_cells, pseudo_design
from sdcaudit.masking.result import MaskingResult
from sdcaudit.replication.restratify import merge_lonely

MOST_PAIRS = 20_000  # Past this, as in a sample without clusters, a side holds several PSUs.


@dataclass(frozen=True)
class _Pieces:
    """The variance strata that the strata are cut into.

    Each has a `stratum` and a number of `sides`. Each PSU has a `piece`, −1 in a certainty stratum, and a `side`.
    """

    stratum: IntArray
    sides: IntArray
    piece: IntArray
    side: IntArray


def combine(job: Job) -> MaskingResult:
    """Combine the strata. Certainty strata have no variance, and become one pseudo-PSU that still has none."""
    data, step, rng = job.data, job.step, job.rng
    design = merge_lonely(job.design) if job.design.centres_lonely else job.design
    pieces = _cut_strata(design, rng)
    sampled = pieces.piece >= 0
    share = np.bincount(pieces.piece[sampled]) / design.psus_per_stratum[pieces.stratum]
    names, contributions = _contributions(design, data, step.domains)
    uncorrected = contributions[pieces.stratum] * share[:, None]
    fraction = design.fraction[pieces.stratum]
    cell, notes = main_cells(data, step.within, design.stratum, "strata")
    if design.n_strata < job.design.n_strata:
        notes += ("Strata with one PSU were joined to a neighbour before combining.",)
    a = pd.DataFrame(uncorrected * (1 - fraction)[:, None], columns=names)
    grouping = group_strata(a, cross(cell[pieces.stratum], pieces.sides), pieces.sides, step)

    group = grouping.group.to_numpy() - 1
    group_fraction = _mean_fraction(group, fraction, uncorrected[:, 0])
    if not np.allclose(group_fraction[group], fraction):
        notes += (
            "Strata with different sampling fractions share a group, which takes their mean, weighted by variance. "
            "Standard errors of domains that lie in few strata can be off by the difference.",
        )
    if triples := len(np.unique(group[pieces.sides == 3])):
        notes += (f"Strata with an odd number of PSUs give {counted(triples, 'group')} three pseudo-PSUs, not two.",)
    psu_group = np.where(sampled, group[pieces.piece], grouping.n_groups)
    masked = pseudo_design(design, design.psu, psu_group, pieces.side, np.append(group_fraction, 1)[psu_group], rng)
    return MaskingResult(
        method=step.method,
        summary=f"Combined {design.n_psus:,} PSUs into {masked.n_psus:,} pseudo-PSUs. {grouping.summary}",
        design=masked,
        details={"groups": grouping.n_groups, "variance_strata": len(group), "domains": grouping.domains},
        notes=notes + grouping.notes,
    )


def _cut_strata(design: Design, rng: np.random.Generator) -> _Pieces:
    """Cut each stratum at random into pairs of PSUs, after one triple if their number is odd."""
    lonely = (design.psus_per_stratum == 1) & (design.fraction < 1)
    if lonely.any():
        raise DataError(
            f"Combining needs two PSUs in a stratum, and there is only one in "
            f"{listing(label_text(label) for label in design.stratum_labels[lonely])}.",
            "Choose a rule for such strata with --lonely-psu.",
        )
    n_psus = np.where(design.fraction < 1, design.psus_per_stratum, 0)
    if not n_psus.any():
        raise DataError("Every stratum was taken with certainty, so none can be combined.", "Check the fpc column.")
    odd = n_psus % 2
    pairs = (n_psus - 3 * odd) // 2
    n_pairs = -(-pairs // max(1, -(-int(pairs.sum()) // MOST_PAIRS)))
    n_pieces = n_pairs + odd
    first = np.cumsum(n_pieces) - n_pieces
    sides = np.full(n_pieces.sum(), 2)
    sides[first[odd == 1]] = 3

    h = design.psu_stratum
    rank = rank_within(h, rng.random(design.n_psus))
    after_triple = rank - 3 * odd[h]
    piece = first[h] + np.where(after_triple < 0, 0, odd[h] + after_triple // 2 % np.maximum(n_pairs[h], 1))
    side = np.where(after_triple < 0, rank, after_triple % 2)
    certain = n_psus[h] == 0
    stratum = np.repeat(np.arange(design.n_strata), n_pieces)
    return _Pieces(stratum, sides, np.where(certain, -1, piece), np.where(certain, 0, side))


def _contributions(design: Design, data: pd.DataFrame, domains: tuple[str, ...]) -> tuple[list[str], FloatArray]:
    """Return the domains, the whole sample first, and a_hk = W_hk² / n_h with a row per stratum."""
    totals = {
        domain.name: np.bincount(design.stratum[domain.rows], design.weight[domain.rows], design.n_strata)
        for domain in make_domains(data, domains)
    }
    return list(totals), np.transpose(list(totals.values())) ** 2 / design.psus_per_stratum[:, None]


def _mean_fraction(group: IntArray, fraction: FloatArray, a: FloatArray) -> FloatArray:
    """Return the fraction that leaves each group's expected variance in the whole sample as it was."""
    a = a + 1e-12 * a.max()  # A group of strata without weight still needs a fraction.
    return np.bincount(group, a * fraction) / np.bincount(group, a)
