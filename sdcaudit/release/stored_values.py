"""A release's values as the input stored them, with its labels and missing codes."""

from dataclasses import replace

import pandas as pd

from sdcaudit.columns import find_columns
from sdcaudit.files.labels import ColumnLabels, Labels
from sdcaudit.files.source import Source
from sdcaudit.plan.plan import Plan
from sdcaudit.protection.protect import ProtectionResult
from sdcaudit.release.release import Release


def as_stored(
    release: Release, source: Source, plan: Plan, protection: ProtectionResult | None
) -> tuple[Release, Labels]:
    """Put back what reading for analysis smoothed over. Return the release, and the labels that still fit it."""
    stored = source.read(list(release.data.columns), as_stored=True)
    labels = {name: source.labels[name] for name in stored.columns if name in source.labels}
    if plan.weighting.columns:
        stored[release.weight] = release.data[release.weight]
    for name in find_columns(stored.columns, plan.release.renumber):
        stored[name] = release.data[name]
        labels[name] = ColumnLabels(labels.get(name, ColumnLabels()).label)
    if protection and plan.protection:
        recoded = find_columns(source.columns, list(plan.protection.recode))
        changed = protection.loss.query("recoded > 0 or suppressed > 0")["variable"]
        for name in stored.columns.intersection([*changed, *recoded]):
            stored[name] = _with_missing_codes(release.data[name], source.read([name])[name], stored[name])
            if name in recoded:
                labels[name] = _relabel(labels.get(name, ColumnLabels()), protection.value_labels.get(name, {}))
    return replace(release, data=stored), labels


def _with_missing_codes(protected: pd.Series, analysed: pd.Series, stored: pd.Series) -> pd.Series:
    if not pd.api.types.is_numeric_dtype(protected):
        return protected
    if pd.api.types.is_numeric_dtype(stored) and (is_coded := analysed.isna() & stored.notna()).any():
        protected = protected.astype(float).mask(is_coded, stored.astype(float))
    is_whole = pd.api.types.is_integer_dtype(stored) and (protected.dropna() % 1 == 0).all()
    return protected.astype("Int64") if is_whole and protected.dtype.kind == "f" else protected


def _relabel(old: ColumnLabels, intervals: dict[float, str]) -> ColumnLabels:
    """Keep only the labels of missing codes, since the other values have changed their meaning."""
    kept = {
        code: text
        for code, text in old.values.items()
        if str(code).startswith(".") or any(code in limits for limits in old.missing)
    }
    return replace(old, values=dict([*kept.items(), *intervals.items()]))
