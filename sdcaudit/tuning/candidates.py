"""The maskings that a sweep tries."""

from typing import Any

from sdcaudit.design import Design
from sdcaudit.masking.step import OPTIONS, MaskingStep
from sdcaudit.plan.plan import Plan

Masking = tuple[MaskingStep, ...]

_STRATA_IN_A_GROUP = (2, 3, 4, 6, 8)
# With this many groups, Fay's method makes 160 replicates. Few agencies publish more.
_MOST_GROUPS = 159
_NOISES = (0.1, 0.3, 0.5)
_SWEPT = ("rate", "groups", "min_df", "noise")


def candidates(plan: Plan, design: Design) -> list[Masking]:
    """Return no masking, each setting of the sweep, and the plan's own masking, without repeats."""
    found: list[Masking] = [(MaskingStep(method="none"),)]
    for method in plan.tune.methods:
        inherited = {
            name: value
            for step in plan.masking
            for name, value in step.options.items()
            if name in OPTIONS[method] and name not in _SWEPT
        }
        found += [(MaskingStep(method=method, **inherited | swept),) for swept in _settings(method, plan, design)]
    found += [plan.masking] if plan.masking else []
    return [masking for index, masking in enumerate(found) if masking not in found[:index]]


def label_of(masking: Masking) -> str:
    """Name a masking by its methods and their main settings."""
    parts = []
    for step in masking:
        shown = [f"{name} {value:g}" for name, value in step.options.items() if name in (*_SWEPT, "spread")]
        parts.append(", ".join(["no masking" if step.method == "none" else step.method, *shown]))
    return ", then ".join(parts)


def _settings(method: str, plan: Plan, design: Design) -> list[dict[str, Any]]:
    if "rate" in OPTIONS[method]:
        spreads = [{"spread": spread} for spread in plan.tune.spreads] or [{}]
        return [{"rate": rate} | spread for rate in plan.tune.rates for spread in spreads]
    if method == "combine":
        pairs = int((design.psus_per_stratum // 2).sum())
        groups = plan.tune.groups or sorted({min(pairs // size, _MOST_GROUPS) for size in _STRATA_IN_A_GROUP} - {0})
        return [{"groups": count} for count in reversed(groups)]
    return [{"noise": noise} for noise in _NOISES] if method == "noise" else [{}]
