"""What a balanced swap steers: the scores of the statistics to hold."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, group_sums
from sdcaudit.columns import find_columns
from sdcaudit.design import Design
from sdcaudit.errors import UsageError
from sdcaudit.estimation.analyses import analysis_scores
from sdcaudit.estimation.domains import WHOLE_SAMPLE, make_domains
from sdcaudit.estimation.meanings import numeric_codes
from sdcaudit.estimation.scores import evaluate
from sdcaudit.estimation.statistics import Statistic, parse_statistics
from sdcaudit.estimation.terms import TermReader, is_categorical
from sdcaudit.estimation.variance import stratum_variances
from sdcaudit.masking.job import Job
from sdcaudit.masking.swapping.destinations import LEVEL_SHARE, MoverScores
from sdcaudit.masking.swapping.units import SwapUnits, swap_variables
from sdcaudit.masking.tables import ReleasedTable

MOST_FIGURES = 5_000
BALANCE = 0.15
"""The weight in the loss of the change in a statistic's PSU totals, beside that of the error in its variance."""
WEIGHT_TOTAL = 4.0
"""The weight's total counts as this many statistics, since the variance of every total depends on it."""
LEAST_DESIGN_EFFECT = 0.05
"""A variance near 0 is an accident of the sample. As a unit, it would make its statistic swamp every other."""


def steered_statistics(job: Job, domains: list[str]) -> tuple[list[str], list[Statistic], tuple[str, ...]]:
    """Return the variables to steer, their means or proportions, and a note if not all fit.

    Columns named as categorical or as domains give their proportions too, and so do numeric codes if there is room.
    """
    main, variables = job.tables[0], swap_variables(job)
    data, reader = main.prepared, TermReader(main.prepared)
    named = find_columns(data.columns, [*job.step.categorical, *domains])
    codes = sorted(numeric_codes(data, main.meanings or {}, variables).difference(named))
    as_text = pd.DataFrame({name: data[name].astype("category") for name in named})
    proportions = parse_statistics(as_text, variables=named)
    of_codes = parse_statistics(reader, variables=codes, codes=codes)

    room = MOST_FIGURES // len(make_domains(reader, domains)) - len(proportions)
    counts = np.cumsum([data[name].nunique() if is_categorical(data[name]) else 1 for name in variables])
    if (counts + len(of_codes) <= room).all():
        proportions += of_codes
    notes: tuple[str, ...] = ()
    if not job.step.variables and (fitting := max(1, int(np.sum(counts <= room)))) < len(variables):
        notes = (f"The swap steers the first {fitting:,} of {len(variables):,} variables. Name others if need be.",)
        variables = variables[:fitting]
    found = parse_statistics(reader, variables=variables) + proportions
    return variables, list({statistic.name: statistic for statistic in found}.values()), notes


def steered_scores(
    design: Design,
    statistics: Sequence[Statistic],
    domains: list[str],
    table: ReleasedTable,
    units: SwapUnits,
    movers: IntArray,
) -> MoverScores:
    """Return the scores of the weight total, each statistic in each domain, and the table's own analyses.

    Each is divided by its true standard error.
    """
    data = table.prepared
    sets = make_domains(data, domains)
    if len(sets) * len(statistics) > MOST_FIGURES:
        raise UsageError(
            f"{len(statistics):,} statistics in {len(sets):,} domains are more than the {MOST_FIGURES:,} figures "
            "that a swap can steer.",
            "Name fewer variables, or domains with fewer levels.",
        )
    slot = units.slots(movers)

    def summed(rows: IntArray | slice, scores: FloatArray, importance: float) -> tuple[FloatArray, ...]:
        """Return the sums of the scores by mover and by PSU, and their weights in the loss."""
        totals = group_sums(design.psu[rows], scores, design.n_psus)
        floor = LEAST_DESIGN_EFFECT * np.einsum("iv,iv->v", scores, scores)
        error = np.sqrt(np.maximum(stratum_variances(design, totals).sum(axis=0), floor))
        kept = error > 0
        of_movers = group_sums(slot[rows], scores, len(movers) + 1)[:-1, kept] / error[kept]
        return of_movers.astype(np.float32), totals[:, kept] / error[kept], np.full(kept.sum(), importance)

    parts = [summed(slice(None), design.weight[:, None], WEIGHT_TOTAL)]
    for batch in evaluate(data, design.weight, statistics, sets):
        importance = 1 if batch.domain == WHOLE_SAMPLE else (len(sets) - 1) ** -0.5
        parts.append(summed(batch.rows, batch.scores[batch.srs_variance > 1e-24 * batch.estimate**2].T, importance))
    for scores, _ in analysis_scores(data, design.weight, table.analyses, table.draws):
        parts.append(summed(slice(None), (design.weight * scores)[:, None], 1))
    of_movers, totals, hold = (np.hstack(part) for part in zip(*parts, strict=True))
    return MoverScores(of_movers, totals, hold, BALANCE * hold, LEVEL_SHARE * BALANCE * hold)
