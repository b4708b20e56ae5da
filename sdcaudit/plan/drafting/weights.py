"""Which column is the full weight, and what the file's other weights are."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.columns.column import Column
from sdcaudit.columns.conventions import EARLY_WEIGHT, FINAL_WEIGHT, ROLES, SAMPLING_WEIGHT
from sdcaudit.columns.evidence import SURE, SURVEY, RoleCandidate, RoleChoice, by_convention, choose

# The mean of a record's replicate weights lies within this share of its full weight.
_NEAR = 0.2
# Correlations are taken on at most this many records.
_CORRELATED = 10_000


@dataclass(frozen=True)
class WeightRoles:
    """The `full` weight; the `extra` ones that analysts use too; and the `early` ones, steps towards a final weight."""

    full: RoleChoice
    extra: tuple[RoleCandidate, ...]
    early: tuple[RoleCandidate, ...]

    @property
    def names(self) -> set[str]:
        """The columns that are weights beyond much doubt."""
        likely = [each for each in self.full.candidates if each.points >= SURE]
        return {each.name for each in (*likely, *self.extra, *self.early)}


def find_weights(columns: Sequence[Column], replicates: list[FloatArray], stated: str | None = None) -> WeightRoles:
    """Find the weights by names, labels and values, by any sets of `replicates`, and by what the file `stated`."""
    sizes = [column for column in columns if column.mentions(r"height|\bbmi\b|^ht\b") and column.numbers is not None]
    possible = _possible_weights(columns, replicates, stated)
    found = [_with_values(each, sizes) for each in possible if each.points]
    is_weight = {each.name: each.points >= SURE for each in found}
    early = [each for each in found if _is_early(each.column)]
    for each in found:
        if each in early:
            each.add(-1.5 if len(early) < sum(is_weight.values()) else 0, "it seems to precede the final weight")
        elif each.column.mentions(FINAL_WEIGHT):
            each.add(1, "it is said to be final or full")
    _compare([each for each in found if is_weight[each.name]])
    full = choose((each for each in found if each.points > 0), same=_proportional)
    full = _with_unnamed(full, [each for each in possible if not each.reasons], is_early=full.taken in early)
    others = [each for each in found if full.taken and each is not full.taken and is_weight[each.name]]
    extra = [each for each in others if each not in early and _is_for_analysts(each, full)]
    return WeightRoles(full, tuple(extra), tuple(each for each in others if each in early))


def _possible_weights(
    columns: Sequence[Column], replicates: list[FloatArray], stated: str | None
) -> list[RoleCandidate]:
    """Return the columns whose values could be weights, with points for their names and for what the file shows."""
    possible = [by_convention(column, ROLES["weight"]) for column in columns if _could_be_weight(column)]
    for each in possible:
        if each.name == stated:
            each.add(3 * SURVEY, "the file says so")
    for matrix in replicates if possible else ():
        mean = np.nan_to_num(matrix).mean(axis=1)
        gap, nearest = min((_gap(each.column, mean), number) for number, each in enumerate(possible))
        if gap < _NEAR:
            possible[nearest].add(2 * SURVEY, "replicate weights average to it")
    return possible


def other_weights(columns: Sequence[Column], weight: Column) -> list[str]:
    """Return the columns besides `weight` that look like survey weights."""
    names = find_weights(columns, []).names
    return [each.name for each in columns if each is not weight and (each.name in names or _follows(each, weight))]


def _with_unnamed(full: RoleChoice, unnamed: list[RoleCandidate], *, is_early: bool) -> RoleChoice:
    """List the columns whose values alone suggest the weight, where the names give none or only a base weight."""
    if full.taken and is_early:
        base = full.taken.column
        later = [each.add(0, f"it follows {base.name}") for each in unnamed if _follows(each.column, base)]
        return RoleChoice((*full.candidates, *later)) if later else full
    if full.candidates:
        return full
    varied = [each for each in unnamed if (_filled(each.column) > 0).all() and not each.column.is_code]
    return RoleChoice(tuple(each.add(0, "it is positive and varied") for each in varied))


def _follows(column: Column, weight: Column) -> bool:
    """Say whether a column rises and falls with a weight as closely as only another weight does."""
    if weight.numbers is None or column.n_values < 10 or not _could_be_weight(column):
        return False
    assert column.numbers is not None
    both = (column.numbers > 0) & (weight.numbers > 0) & np.isfinite(column.numbers) & np.isfinite(weight.numbers)
    rows = np.flatnonzero(both)[:: 1 + int(both.sum()) // _CORRELATED]
    logs = np.log([column.numbers[rows], weight.numbers[rows]])
    return bool(len(rows) >= 30 and (np.ptp(logs, axis=1) > 0).all() and np.corrcoef(logs)[0, 1] > 0.8)


def _could_be_weight(column: Column) -> bool:
    """A weight is negative only by mistake. Answers to a question are a few small whole numbers, or labelled."""
    values = column.distinct
    if not len(values) or values[-1] <= 0 or len(column.labels.values) >= column.n_values / 2 + 0.5:
        return False
    are_small_codes = column.n_values > 1 and column.is_whole and (values > 12).sum() <= 4
    if (are_small_codes and values[-1] <= 12) or column.numbers is None:
        return False
    known = column.numbers[np.isfinite(column.numbers)]
    return not (are_small_codes and np.median(known) <= 12) and (known < 0).sum() <= max(2, len(known) / 100)


def _with_values(found: RoleCandidate, sizes: list[Column]) -> RoleCandidate:
    """Tell a survey weight from a body weight, which goes with the `sizes`: height and body mass."""
    column = found.column
    is_plain = found.points < SURVEY or (found.points == SURVEY and column.texts[0] in ("weight", "wt"))
    if column.mentions(SAMPLING_WEIGHT):
        found.add(1, "it is said to be the survey's")
    elif is_plain and any(_go_together(column, size) for size in sizes if size is not column):
        found.add(-found.points + 0.5, "but it rises with height or body mass, as a body weight does")
    if column.n_values == 1:
        found.add(0, "it is the same for all")
    return found


def _go_together(first: Column, second: Column) -> bool:
    """Compare ranks, which missing-value codes hardly disturb."""
    pair = pd.DataFrame({"first": first.numbers, "second": second.numbers})
    return bool(pair.corr(method="spearman", min_periods=20).to_numpy()[0, 1] > max(0.25, 3 / np.sqrt(len(pair))))


def _compare(rivals: list[RoleCandidate]) -> None:
    """The full weight serves the most records. Of two that serve the same, adjustments give the later more values."""
    served = {each.name: float((_filled(each.column) > 0).mean()) for each in rivals}
    for each in rivals:
        if served[each.name] < max(served.values()):
            each.add(-1 - 2 * (served[each.name] < 0.7), f"{1 - served[each.name]:.1%} of records have none")
        elif any(_refines(each.column, other.column) for other in rivals if served[other.name] == served[each.name]):
            each.add(1, "it looks like another weight after adjustment")


def _refines(late: Column, early: Column) -> bool:
    """Say whether `late` looks like `early` after an adjustment: far more values, a like total, and correlated."""
    if early.n_values < 2 or late.n_values < 3 * early.n_values:
        return False
    first, second = _filled(late), _filled(early)
    return bool(0.5 < first.sum() / second.sum() < 4 and np.corrcoef(first, second)[0, 1] > 0.3)


def _is_early(column: Column) -> bool:
    return column.mentions(EARLY_WEIGHT) and not column.mentions(r"final|expansi")


def _is_for_analysts(other: RoleCandidate, full: RoleChoice) -> bool:
    """A weight of a subsample, or one that its name or label vouches for. A rescaled copy needs no replicates."""
    assert full.taken is not None
    mine, main = _filled(other.column), _filled(full.taken.column)
    is_subsample = (mine > 0).sum() < (main > 0).sum() and 0.2 < mine.sum() / main.sum() < 1.5
    is_vouched_for = other.points >= SURVEY - 1
    return (is_subsample or is_vouched_for) and mine.min() >= 0 and not _proportional(other.column, full.taken.column)


def _proportional(first: Column, second: Column) -> bool:
    one, other = _filled(first), _filled(second)
    return bool(np.allclose(one / one.sum(), other / other.sum(), rtol=1e-3, atol=0))


def _gap(column: Column, mean: FloatArray) -> float:
    values = _filled(column)
    return float(np.abs(values - mean).sum() / values.sum())


def _filled(column: Column) -> FloatArray:
    assert column.numbers is not None
    return np.nan_to_num(column.numbers, nan=0.0, posinf=0.0)
