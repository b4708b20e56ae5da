"""The attack on the years of a series stacked into one file: they have other respondents, but the same PSUs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, first_rows
from sdcaudit.attack.context import AttackContext
from sdcaudit.attack.ratios import Ratios
from sdcaudit.attack.records import SAMPLED_RECORDS
from sdcaudit.attack.result import AttackResult
from sdcaudit.attack.run import run_attack
from sdcaudit.audit.stage import Run, stage
from sdcaudit.audit.stages.attack import read_earlier
from sdcaudit.design import Design
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.seeds import stream


class _Year(NamedTuple):
    """The `ratios` and the `data` of a release, and each record's PSU in the present design, or −1."""

    ratios: Ratios
    data: pd.DataFrame
    psu: IntArray


@stage("attack", share=0.3)
def attack_stacked(run: Run, study: Study, release: Release, seed: int) -> AttackResult | None:
    """Stack this release on those that have none of its respondents. The others are joined to it by the main attack.

    Only the outsiders' findings are kept: earlier releases may repeat a record, which would flatter those who learn.
    """
    assert study.series is not None
    others = [each for each in study.series.earlier if (each.partner < 0).all()]
    if not others or study.truth is None:
        return None
    run.progress("Attacking the years together", 0.0)
    rng, rows = stream(seed, "stacking"), release.order
    years = [_Year(release.ratios_seen(rows, run.progress), release.data.take(rows), study.design.psu[rows])]
    for each in others:
        read = read_earlier(each.file, each.weight)
        if read.ratios is not None and read.ratios.n_replicates == years[0].ratios.n_replicates:
            years.append(_Year(read.ratios, read.data, each.psu))
    if len(years) == 1:
        return None
    left_out = {*study.not_analysed, *(each.weight for each in others)}
    names = [name for name in release.data if name not in left_out and all(name in year.data for year in years)]
    ratios, data, psu = _stacked(years, names, rng)
    record = first_rows(study.design.psu)[psu]
    truth = Design.from_codes(weight=ratios.weight, stratum=study.truth.stratum[record], psu=study.truth.psu[record])
    settings = run.plan.attack.model_copy(update={"baseline": False, "cross": ()})
    found = run_attack(ratios, data, settings, rng, truth=truth, context=AttackContext(weight=release.weight))
    run.note(f"With {len(years)} years stacked, outsiders reach an exposure of {found.outsider_exposure or 0:.1%}.")
    return replace(found.with_remedies(None), findings=tuple(each for each in found.findings if not each.worst_case))


def _stacked(years: list[_Year], names: list[str], rng: np.random.Generator) -> _Year:
    """Return an equal sample of each year's records in today's PSUs, shuffled, with the named columns and the year."""
    parts, frames = [], []
    for number, (ratios, data, psu) in enumerate(years):
        kept = rng.permutation(np.flatnonzero(psu[ratios.rows] >= 0))[: SAMPLED_RECORDS // len(years)]
        parts.append((ratios.values[kept], ratios.weight[kept], psu[ratios.rows[kept]]))
        frames.append(data[names].take(ratios.rows[kept]).assign(**{"the release": number}))
    order = rng.permutation(sum(map(len, frames)))
    values, weight, psu = (np.concatenate(each)[order] for each in zip(*parts, strict=True))
    ratios = Ratios(values, np.arange(len(order)), weight, len(order), scale=years[0].ratios.scale)
    return _Year(ratios, pd.concat(frames).take(order).reset_index(drop=True), psu)
