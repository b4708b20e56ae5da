"""The outsiders, set on the years of a series stacked: other respondents, but the same PSUs and the same directions."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import first_rows
from sdcaudit.attack.context import AttackContext
from sdcaudit.attack.ratios import Ratios
from sdcaudit.attack.result import AttackResult
from sdcaudit.attack.run import run_attack
from sdcaudit.audit.stage import Run, stage
from sdcaudit.audit.stages.attack import read_earlier
from sdcaudit.design import Design
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.seeds import stream

MOST_RECORDS = 50_000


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
    years = [(release.ratios_seen(rows, run.progress), release.data.take(rows), study.design.psu[rows])]
    for each in others:
        read = read_earlier(each.file, each.weight)
        if read.ratios is not None and read.ratios.n_replicates == years[0][0].n_replicates:
            years.append((read.ratios, read.data, each.psu))
    if len(years) == 1:
        return None
    left_out = {*study.not_analysed, *(each.weight for each in others)}
    names = [name for name in release.data if name not in left_out and all(name in data for _, data, _ in years)]
    parts = []
    for number, (ratios, data, psu) in enumerate(years):
        kept = rng.permutation(np.flatnonzero(psu[ratios.rows] >= 0))[: MOST_RECORDS // len(years)]
        columns = data[names].take(ratios.rows[kept]).assign(**{"the release": number})
        parts.append((ratios.values[kept], ratios.weight[kept], psu[ratios.rows[kept]], columns))
    order = rng.permutation(sum(len(part[1]) for part in parts))
    values, weight, psu = (np.concatenate([part[place] for part in parts])[order] for place in range(3))
    record = first_rows(study.design.psu)[psu]
    truth = Design.from_codes(weight=weight, stratum=study.truth.stratum[record], psu=study.truth.psu[record])
    found = run_attack(
        Ratios(values, np.arange(len(order)), weight, len(order), scale=years[0][0].scale),
        pd.concat([part[3] for part in parts], ignore_index=True).take(order).reset_index(drop=True),
        run.plan.attack.model_copy(update={"baseline": False, "cross": ()}),
        rng,
        truth=truth,
        context=AttackContext(weight=release.weight),
    ).with_remedies(None)
    run.note(f"With {len(years)} years stacked, outsiders reach an exposure of {found.outsider_exposure or 0:.1%}.")
    return replace(found, findings=tuple(each for each in found.findings if not each.worst_case))
