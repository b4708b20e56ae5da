"""The records that a release shows to belong together."""

import numpy as np

from sdcaudit.arrays import IntArray, cross
from sdcaudit.columns import find_columns, level_codes
from sdcaudit.plan.plan import Plan
from sdcaudit.release.study import Study

_FEWEST_HOUSEHOLDS = 100


def open_households(study: Study, plan: Plan) -> IntArray | None:
    """Number the households, if an id of theirs is released or their members get equal weights.

    Their members may share random draws. A draw that a withheld unit shared would give the unit away.
    """
    data = study.published
    named = [plan.risk and plan.risk.household, plan.design.ssu, *plan.release.renumber]
    released = [name for name in find_columns(data.columns, [*filter(None, named)]) if name not in study.withheld]
    equalised = find_columns(data.columns, plan.weighting.household)
    for name in equalised + released:
        codes, labels = level_codes(data[name])
        if name in equalised or _FEWEST_HOUSEHOLDS <= len(labels) < np.count_nonzero(codes >= 0):
            return cross(np.where(codes < 0, len(labels) + np.arange(len(codes)), codes))
    return None
