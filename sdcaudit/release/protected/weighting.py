"""What the weighting may use once values are protected: the released values, with control totals to match.

Weights that were calibrated on true values would give them back, in the full weight and in every replicate ratio.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.columns import find_columns
from sdcaudit.protection.other_forms import OtherForm
from sdcaudit.protection.recoding import differs
from sdcaudit.replication.weighting.margins import POPULATION, categorical_margin, term_columns
from sdcaudit.replication.weighting.reweight import Weighting


def released_weighting(
    data: pd.DataFrame,
    coarse: pd.DataFrame,
    protected: pd.DataFrame,
    links: Sequence[OtherForm],
    weighting: Weighting,
    weight: FloatArray,
) -> tuple[pd.DataFrame, Weighting]:
    """Return the values to weight by, and the settings with their totals summed over the levels that were joined."""
    used = find_columns(data.columns, weighting.columns)
    coarse, protected = coarse.copy(deep=False), protected.copy(deep=False)
    for link in links:
        if link.column not in used or not differs(data[link.key], coarse[link.key]).any():
            continue
        # Where a weighting variable was blanked as a finer form of a key, it takes one value for each level of that.
        hidden = data[link.column].notna() & coarse[link.column].isna()
        stand_in = data[link.column][hidden].groupby(coarse[link.key][hidden].to_numpy()).first()
        for frame in (coarse, protected) if len(stand_in) else ():
            values = stand_in.reindex(frame[link.key].to_numpy()).set_axis(frame.index)
            frame[link.column] = values.astype(object).fillna(frame[link.column].astype(object)).infer_objects()
    totals = {name: _carried_over(name, entry, data, coarse, weight) for name, entry in weighting.totals.items()}
    return protected, weighting.model_copy(update={"totals": totals})


def _carried_over(
    margin: str, entry: float | Mapping[str, float], data: pd.DataFrame, coarse: pd.DataFrame, weight: FloatArray
) -> float | dict[str, float]:
    """Share each old level's total among the new levels as its weight is shared. An amount's total moves with it."""
    same = dict(entry) if isinstance(entry, Mapping) else entry
    if margin.casefold() == POPULATION and not isinstance(entry, Mapping):
        return same
    names = find_columns(data.columns, term_columns(margin))
    if not any(differs(data[name], coarse[name]).any() for name in names):
        return same
    if not isinstance(entry, Mapping):
        old, new = (pd.to_numeric(frame[names[0]], errors="coerce").astype(float) for frame in (data, coarse))
        return entry + float(weight @ (new - old).fillna(0))
    before, after = categorical_margin(data, names), categorical_margin(coarse, names)
    flows = pd.Series(weight).groupby([before.level, after.level]).sum()
    given = {"*".join(part.strip() for part in label.split("*")): total for label, total in entry.items()}
    level_weight = np.bincount(before.level, weight)
    totals: dict[str, float] = {}
    for old_level, new_level, flow in flows[flows > 0].reset_index().itertuples(index=False):
        if (total := given.get(before.labels[old_level])) is not None:
            label = after.labels[new_level]
            totals[label] = totals.get(label, 0.0) + total * flow / level_weight[old_level]
    return totals
