"""The maskings that a sweep tries."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from sdcaudit.design import Design
from sdcaudit.masking.method import MaskingMethod
from sdcaudit.masking.step import METHODS, MaskingStep
from sdcaudit.plan.plan import Plan
from sdcaudit.plan.sweep import DEFAULT_RATES

Masking = tuple[MaskingStep, ...]

AREA_CHECKS = ("exposure", "outsider_exposure")
PRECISION_CHECKS = ("effective_df", "se_error", "se_bias")

_STRATA_IN_A_GROUP = (2, 3, 4, 6, 8)
# With this many groups, Fay's method makes 160 replicates. Few agencies publish more.
_MOST_GROUPS = 159
_HIGHER_RATES = (0.8, 0.9)
_SWEPT = ("rate", "groups", "min_df", "noise", "features")


@dataclass(frozen=True, eq=False)
class Candidate:
    """A masking to try. Its `neighbour` is the next setting of the same method, and is tried first.

    If the neighbour clearly fails one of the checks `no_better_in`, this one would too, and is passed over. One that is
    kept in `reserve` hides more than its neighbour, and is tried only if that hides too little and nothing else passes.
    """

    masking: Masking
    neighbour: Masking | None = None
    no_better_in: tuple[str, ...] = ()
    reserve: bool = False

    @property
    def label(self) -> str:
        return label_of(self.masking)

    @property
    def more_stayers(self) -> float:
        """How many times as many records stay in their PSU as under the neighbour's swap."""
        own, other = (masking[-1].rate or 0.0 for masking in (self.masking, self.neighbour or self.masking))
        return (1 - own) / (1 - other)

    @property
    def is_unmasked(self) -> bool:
        return not any(step.kind.masks for step in self.masking)

    @property
    def method(self) -> str:
        return self.masking[-1].method


def own_candidate(plan: Plan) -> Candidate:
    return Candidate(plan.masking or (MaskingStep(method="none"),))


def candidates(plan: Plan, design: Design) -> list[Candidate]:
    """Return no masking, each setting of the sweep, and the plan's own masking, in the order of the table."""
    found = [Candidate((MaskingStep(method="none"),))]
    for method in plan.tune.methods:
        found += _of_method(METHODS[method], plan, design)
    found += [Candidate(plan.masking)] if plan.masking else []
    maskings = [each.masking for each in found]
    unique = [each for index, each in enumerate(found) if each.masking not in maskings[:index]]
    return [Candidate(each.masking) if each.masking == plan.masking else each for each in unique]


def in_working_order(listed: list[Candidate], prefer: str | None) -> list[Candidate]:
    """Put first the preferred method, then what is likely to hide most, and each candidate after its neighbour."""

    def place(each: Candidate) -> tuple[float, ...]:
        step = each.masking[-1]
        rate = 0 if each.reserve else step.rate or 0
        return each.is_unmasked, each.reserve, each.method != prefer, not step.kind.makes_replicates, -rate

    return sorted(listed, key=place)


def label_of(masking: Masking) -> str:
    """Name a masking by its methods and their main settings."""
    parts = []
    for step in masking:
        shown = [f"{name} {value:g}" for name, value in step.options.items() if name in (*_SWEPT, "spread")]
        parts.append(", ".join([step.method if step.kind.masks else "no masking", *shown]))
    return ", then ".join(parts)


def _of_method(method: MaskingMethod, plan: Plan, design: Design) -> list[Candidate]:
    """Settings that the plan lists are all run. Of the default ones, those that cannot pass are passed over."""
    inherited = {
        name: value
        for step in plan.masking
        for name, value in step.options.items()
        if method.takes(name) and name not in _SWEPT
    }

    def maskings(settings: Iterable[Mapping[str, Any]]) -> list[Masking]:
        return [(MaskingStep(method=method.name, **inherited | dict(each)),) for each in settings]

    if method.takes("rate"):
        found: list[Candidate] = []
        for spread in [{"spread": spread} for spread in plan.tune.spreads] or [{}]:
            rising, higher = (maskings({"rate": x, **spread} for x in xs) for xs in (plan.tune.rates, _HIGHER_RATES))
            if plan.tune.rates != DEFAULT_RATES:
                found += map(Candidate, rising)
                continue
            found += [Candidate(less, more, AREA_CHECKS) for less, more in pairwise(rising)]
            found += [Candidate(rising[-1]), *_reserves(rising[-1], higher)]
        return found
    if method.takes("groups") and plan.tune.groups:
        return list(map(Candidate, maskings({"groups": count} for count in reversed(plan.tune.groups))))
    if method.takes("groups"):
        pairs = int((design.psus_per_stratum // 2).sum())
        counts = sorted({min(pairs // size, _MOST_GROUPS) for size in _STRATA_IN_A_GROUP} - {0}, reverse=True)
        falling = maskings({"groups": count} for count in counts)
        fewer = [Candidate(less, more, ("effective_df", "se_error")) for more, less in pairwise(falling)]
        return [*map(Candidate, falling[:1]), *fewer]
    tried = maskings(method.trials)
    return [*map(Candidate, tried), *_reserves(tried[-1], maskings(method.stronger))]


def _reserves(first: Masking, stronger: list[Masking]) -> list[Candidate]:
    return [Candidate(more, less, reserve=True) for less, more in pairwise([first, *stronger])]
