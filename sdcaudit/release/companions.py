"""The extra weights and the linked tables of a release, which all take their replicates from its one masking."""

from dataclasses import replace

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns import full_weight
from sdcaudit.design import Replicates
from sdcaudit.plan.plan import Plan
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.replication.weighting.reweight import carry_over


def with_companions(release: Release, masked: Replicates, study: Study, plan: Plan) -> Release:
    """Give every further weight its replicates. `masked` holds the factors before the weighting was redone.

    An extra weight is calibrated to its own totals. A linked row takes the final factors of its main record.
    """
    assert release.replicates is not None
    weighting = study.for_weighting(plan)
    extra = {name: carry_over(masked, full_weight(release.data, name), *weighting) for name in study.extra_weights}
    linked = {}
    for name, table in release.linked.items():
        assert table.main_row is not None
        replicates = _for_rows(release.replicates, table.main_row, full_weight(table.data, table.weight))
        linked[name] = replace(table, replicates=replicates)
    return replace(release, extra=extra, linked=linked)


def _for_rows(replicates: Replicates, row: IntArray, weight: FloatArray) -> Replicates:
    return replace(replicates, weight=weight, base=weight, unit=replicates.unit[row], notes=())
