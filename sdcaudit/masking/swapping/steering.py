"""What a balanced swap steers: the scores of the statistics to hold."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, group_sums
from sdcaudit.design import Design
from sdcaudit.errors import UsageError
from sdcaudit.estimation.analyses import analysis_scores
from sdcaudit.estimation.domains import WHOLE_SAMPLE, make_domains
from sdcaudit.estimation.scores import evaluate
from sdcaudit.estimation.statistics import Statistic, parse_statistics
from sdcaudit.estimation.terms import is_categorical
from sdcaudit.estimation.variance import stratum_variances
from sdcaudit.masking.companion import Companion
from sdcaudit.masking.swapping.destinations import LEVEL_SHARE, MoverScores
from sdcaudit.masking.swapping.units import SwapUnits

MOST_FIGURES = 5_000
BALANCE = 0.15
WEIGHT_TOTAL = 4.0
LEAST_DESIGN_EFFECT = 0.05


def steered_statistics(data: pd.DataFrame, variables: list[str], categorical: list[str]) -> list[Statistic]:
    """Return the variables' means or proportions, and the proportions of the columns named as categorical."""
    coded = pd.DataFrame({name: data[name].astype("category") for name in categorical})
    found = parse_statistics(data, variables=variables) + parse_statistics(coded, variables=categorical)
    return list({statistic.name: statistic for statistic in found}.values())


def as_many_as_fit(data: pd.DataFrame, variables: list[str], categorical: list[str], domains: list[str]) -> list[str]:
    """Return the first variables, as far as their figures in every domain can be steered."""
    room = MOST_FIGURES // len(make_domains(data, domains)) - len(steered_statistics(data, [], categorical))
    counts = np.cumsum([data[name].nunique() if is_categorical(data[name]) else 1 for name in variables])
    return variables[: max(1, int(np.sum(counts <= room)))]


def held_scores(
    design: Design,
    statistics: Sequence[Statistic],
    domains: list[str],
    table: Companion,
    units: SwapUnits,
    movers: IntArray,
) -> MoverScores:
    """Return the scores of the weight total, each statistic in each domain, and the table's own analyses.

    Their unit is the true standard error.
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

    def reduce(rows: IntArray | slice, scores: FloatArray, importance: float) -> tuple[FloatArray, ...]:
        totals = group_sums(design.psu[rows], scores, design.n_psus)
        # A variance near 0 is an accident of the sample. Its scale would swamp every other statistic.
        floor = LEAST_DESIGN_EFFECT * np.einsum("iv,iv->v", scores, scores)
        error = np.sqrt(np.maximum(stratum_variances(design, totals).sum(axis=0), floor))
        kept = error > 0
        of_movers = group_sums(slot[rows], scores, len(movers) + 1)[:-1, kept] / error[kept]
        return of_movers.astype(np.float32), totals[:, kept] / error[kept], np.full(kept.sum(), importance)

    parts = [reduce(slice(None), design.weight[:, None], WEIGHT_TOTAL)]
    for batch in evaluate(data, design.weight, statistics, sets):
        importance = 1 if batch.domain == WHOLE_SAMPLE else (len(sets) - 1) ** -0.5
        parts.append(reduce(batch.rows, batch.scores[batch.srs_variance > 1e-24 * batch.estimate**2].T, importance))
    for scores, _ in analysis_scores(data, design.weight, table.analyses, table.draws):
        parts.append(reduce(slice(None), (design.weight * scores)[:, None], 1))
    of_movers, totals, hold = (np.hstack(part) for part in zip(*parts, strict=True))
    return MoverScores(of_movers, totals, hold, BALANCE * hold, LEVEL_SHARE * BALANCE * hold)
