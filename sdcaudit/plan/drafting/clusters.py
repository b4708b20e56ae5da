"""Which columns are the strata, the PSUs and the units inside them."""

from collections.abc import Callable, Sequence

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows, nests, same_groups, share_between
from sdcaudit.columns.column import Column
from sdcaudit.columns.conventions import KEYS, ROLES
from sdcaudit.columns.evidence import (
    HINT,
    SURE,
    SURVEY,
    RoleCandidate,
    RoleChoice,
    by_convention,
    choose,
    named,
)

_EXPLAINED = 0.7
"""The true PSUs explain this share of the replicate factors' variance, and not all, since reweighting blurs them."""
_FEW_PSUS = 6
"""Fewer PSU codes than this are numbers within a stratum."""
_LARGEST_HOUSEHOLD = 12
"""Groups with more records than this, on average, are no households."""
_MOST_SEARCHED = 60
"""The search by structure tries every pair of columns, so it takes only this many."""


def find_clusters(columns: Sequence[Column], factors: FloatArray | None) -> dict[str, RoleChoice]:
    """Return the choice for each role in the design. `factors` are replicate weights over the full weight."""
    codes = [column for column in columns if column.is_code and column.n_values > 1 and column.share_missing < 0.05]
    strata, psus = named(codes, ROLES["stratum"]), named(codes, ROLES["psu"])
    as_psu = {each.name: each.points for each in psus}
    strata = [each for each in strata if each.points >= as_psu.get(each.name, 0) and _mean_size(each.column.codes) >= 2]
    psus = [each for each in psus if each.name not in {stratum.name for stratum in strata}]
    _weigh_strata(strata, psus)
    stratum = choose(strata, same=lambda one, other: same_groups(one.codes, other.codes))

    def units(column: Column) -> IntArray:
        return cross(stratum.taken.column.codes, column.codes) if stratum.taken else column.codes

    unnamed = [column for column in codes if column.name not in {each.name for each in (*strata, *psus)}]
    psus = [_weigh_psu(each, stratum) for each in psus]
    if factors is not None and (explaining := _explaining(psus, unnamed, units, factors)):
        psus += [explaining] * (explaining not in psus)
        if stratum.taken and _explained(explaining.column.codes, factors) >= _EXPLAINED:
            stratum = stratum if nests(explaining.column.codes, stratum.taken.column.codes) else _doubted(stratum)
    psu = choose(psus, same=lambda one, other: same_groups(units(one), units(other)))
    if not psu.taken or not stratum.taken:
        stratum, psu = _by_structure(stratum, psu, unnamed)
    if psu.taken and stratum.candidates and not stratum.taken and psu.taken.column.n_values < _FEW_PSUS:
        psu = RoleChoice(psu.candidates)  # Its codes start again in every stratum, so it means nothing alone.

    taken = {stratum.name, psu.name}
    free = [column for column in columns if column.name not in taken and column.n_values > 1]
    area = units(psu.taken.column) if psu.taken else None
    found = {"stratum": stratum, "psu": psu} | _ssu_and_household(area, [column for column in codes if column in free])
    for role, groups in (("psu_probability", area), ("psu_population", area), ("certainty", area)):
        found[role] = choose(_constant_in(groups, named(free, ROLES[role])))
    fpcs = named(columns, ROLES["fpc"])
    if stratum.taken:
        return found | {"fpc": choose(_constant_in(stratum.taken.column.codes, fpcs))}
    return found | {"fpc": choose(each for each in fpcs if each.column.n_values == 1)}


def find_inner_units(columns: Sequence[Column], roles: dict[str, RoleChoice]) -> list[str]:
    """Return the ids of groups that lie inside the PSUs and are larger than households. They would show the PSUs."""
    if not roles["psu"].taken:
        return []
    area = cross(*(taken.column.codes for role in ("stratum", "psu") if (taken := roles[role].taken)))
    return [
        column.name
        for column in columns
        if any(by_convention(column, ROLES[role]).points for role in ("id", "psu", "ssu"))
        if column.n_values > 1 and _mean_size(column.codes) > _LARGEST_HOUSEHOLD and nests(column.codes, area)
    ]


def psus_per_stratum(stratum: IntArray, psu: IntArray) -> IntArray:
    """Count the PSUs in each stratum, whether or not their codes start again there."""
    counts = np.bincount(stratum[first_rows(cross(stratum, psu))] + 1)
    return counts[counts > 0]


def _mean_size(codes: IntArray) -> float:
    return len(codes) / (codes.max() + 1)


def _weigh_strata(strata: list[RoleCandidate], psus: list[RoleCandidate]) -> None:
    """Give a stratum a point if most of its groups hold two of the likeliest PSUs or more, and another if few more."""
    likely = [each for each in psus if each.points >= max(other.points for other in psus)][:3]
    for each in strata:
        codes = each.column.codes
        each.add(0, f"{each.column.n_values:,} values")
        counts = [psus_per_stratum(codes, psu.column.codes) for psu in likely if _could_nest(codes, psu.column.codes)]
        if any((count >= 2).mean() > 0.5 for count in counts):
            each.add(1 + any(bool(np.median(count) <= 3) for count in counts), "the PSUs lie inside them")


def _could_nest(stratum: IntArray, psu: IntArray) -> bool:
    """PSU codes are either each stratum's own, or start again in every stratum."""
    return nests(psu, stratum) or psu.max() + 1 <= 6 * psus_per_stratum(stratum, psu).max()


def _weigh_psu(found: RoleCandidate, stratum: RoleChoice) -> RoleCandidate:
    """Give a PSU a point if it nests in the strata. Take all its points away if most strata hold only one."""
    codes = found.column.codes
    if not stratum.taken:
        is_many = found.column.n_values >= _FEW_PSUS and _mean_size(codes) >= 3
        return found.add(is_many, f"{found.column.n_values:,} values")
    strata = stratum.taken.column.codes
    counts = psus_per_stratum(strata, codes)
    if (counts >= 2).mean() < 0.5:
        return found.add(-found.points, f"but it hardly varies inside {stratum.name}")
    spread = f"{counts.min():,}" + (f" to {counts.max():,}" if counts.max() > counts.min() else "")
    # A site whose codes cut across the strata, such as a type of school, is no PSU.
    is_nested = nests(codes, strata) or (found.points >= SURE and _could_nest(strata, codes))
    return found.add(is_nested, f"{spread} in each stratum, {counts.sum():,} in all")


def _explaining(
    psus: list[RoleCandidate], unnamed: list[Column], units: Callable[[Column], IntArray], factors: FloatArray
) -> RoleCandidate | None:
    """Find the column in whose groups the replicate factors are alike. One that is named like a PSU comes first."""
    others = [RoleCandidate(column) for column in unnamed if column.n_values >= 4 and _mean_size(column.codes) >= 3]
    for group in (psus, sorted(others, key=lambda each: each.column.n_values)):
        shares = [_explained(units(each.column) if group is psus else each.column.codes, factors) for each in group]
        if shares and max(shares) >= _EXPLAINED:
            share, best = next(pair for pair in zip(shares, group, strict=True) if pair[0] > max(shares) - 0.02)
            return best.add(2 * SURVEY, f"it explains {share:.0%} of the variation in the replicate weights")
    return None


def _explained(codes: IntArray, factors: FloatArray) -> float:
    """Return the share of the factors' variance that lies between the groups, beyond what chance gives."""
    known = np.isfinite(factors).all(axis=1)
    groups, factors = cross(codes[known]), factors[known]
    if not known.any() or len(groups) < 2 * (groups.max() + 1) or not (variances := factors.var(axis=0)).any():
        return 0.0
    return float(np.average([share_between(column, groups) for column in factors.T], weights=variances))


def _doubted(stratum: RoleChoice) -> RoleChoice:
    assert stratum.taken is not None
    stratum.taken.add(0, "but the units of the replicate weights do not lie inside them")
    return RoleChoice(stratum.candidates)


def _by_structure(stratum: RoleChoice, psu: RoleChoice, unnamed: list[Column]) -> tuple[RoleChoice, RoleChoice]:
    """List the columns that nest as a design does. Other things nest too, so they are never taken."""
    plain = [
        column
        for column in unnamed
        if _mean_size(column.codes) >= 5 and not any(by_convention(column, KEYS[key]).points for key in ("age", "sex"))
    ]
    many = [column for column in plain if column.n_values >= 4][:_MOST_SEARCHED]
    outer = [stratum.taken.column] if stratum.taken else many
    inner = [psu.taken.column] if psu.taken else many + [column for column in plain if _comes_in_runs(column)]
    strata: dict[str, RoleCandidate] = {}
    psus: dict[str, RoleCandidate] = {}
    for large, small in ((large, small) for large in outer for small in inner if large is not small):
        is_nested = small.n_values > large.n_values and nests(small.codes, large.codes)
        if is_nested or (small.n_values <= 3 and _comes_in_runs(small) and _comes_in_runs(large)):
            counts = psus_per_stratum(large.codes, small.codes)
            if (counts >= 2).mean() >= 0.9 and counts.sum() >= 2 * _FEW_PSUS:
                points = HINT * (0.5 + 0.4 * (np.median(counts) <= 3))
                reason = f"each of the {len(counts):,} values of {large.name} holds about {np.median(counts):.0f}"
                strata.setdefault(large.name, RoleCandidate(large).add(points, f"{reason} of {small.name}"))
                psus.setdefault(small.name, RoleCandidate(small).add(points, f"{reason} of them"))
    return _with_more(stratum, list(strata.values())), _with_more(psu, list(psus.values()))


def _comes_in_runs(column: Column) -> bool:
    """In a file that is sorted by its design, a design code seldom changes from one record to the next."""
    shares = np.bincount(column.codes + 1) / len(column.codes)
    return bool((np.diff(column.codes) != 0).mean() < 0.2 * (1 - shares @ shares))


def _with_more(choice: RoleChoice, more: list[RoleCandidate]) -> RoleChoice:
    """List more candidates for a role that is still open, without taking any."""
    return choice if choice.taken else RoleChoice(choose([*choice.candidates, *more]).candidates)


def _ssu_and_household(area: IntArray | None, columns: list[Column]) -> dict[str, RoleChoice]:
    """Find the second-stage unit and the household. A household's number within its PSU does not name it."""
    ssus = [each for each in named(columns, ROLES["ssu"]) if area is not None and not nests(area, each.column.codes)]
    households = [
        each.add(0, f"{_mean_size(each.column.codes):.1f} records to each")
        for each in named(columns, ROLES["household"])
        if 1 < _mean_size(each.column.codes) <= _LARGEST_HOUSEHOLD and (area is None or nests(each.column.codes, area))
    ]
    return {
        "ssu": choose(ssus),
        "household": choose(households, same=lambda one, other: same_groups(one.codes, other.codes)),
    }


def _constant_in(groups: IntArray | None, candidates: list[RoleCandidate]) -> list[RoleCandidate]:
    fit = [each for each in candidates if each.column.numbers is not None and not each.column.share_missing]
    return [each for each in fit if groups is not None and nests(groups, each.column.codes)]
