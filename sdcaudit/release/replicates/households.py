"""The records that a release shows to belong together."""

from dataclasses import replace

import numpy as np

from sdcaudit.arrays import IntArray, cross
from sdcaudit.columns import cell_codes, find_columns, level_codes
from sdcaudit.design import Design
from sdcaudit.release.study import Study

_FEWEST_HOUSEHOLDS = 100
"""A released id with fewer values than this numbers areas, and not households."""


def public_households(study: Study) -> IntArray | None:
    """Number the households, if an id of theirs is released or their members get equal weights.

    Their members may share random draws. A draw that a withheld unit shared would give the unit away.
    """
    data, plan = study.published, study.plan
    if (linked := _sharing_a_link(study)) is not None and not plan.weighting.household:
        return linked
    named = [plan.risk.household if plan.risk else None, plan.design.ssu, *plan.release.renumber]
    released = [name for name in find_columns(data.columns, [*filter(None, named)]) if name not in study.withheld]
    equalised = find_columns(data.columns, plan.weighting.household)
    for name in equalised + released:
        codes, labels = level_codes(data[name])
        if name in equalised or _FEWEST_HOUSEHOLDS <= len(labels) < np.count_nonzero(codes >= 0):
            return cross(np.where(codes < 0, len(labels) + np.arange(len(codes)), codes))
    return None


def design_with_households(study: Study) -> Design:
    """Return the true design, in which records that share a linked table's row can only move together."""
    design, linked = study.design, _sharing_a_link(study)
    return design if linked is None or design.ssu is not None else replace(design, ssu=cross(design.psu, linked))


def _sharing_a_link(study: Study) -> IntArray | None:
    """Number the widest groups of records that have one id for a linked table, unless each record has its own."""
    groups = [cell_codes(study.data, table.id) for table in study.linked.values()]
    return min((codes for codes in groups if codes.max() + 1 < len(codes)), key=np.max, default=None)
