"""The equations that an attacked file gives, together with the earlier releases of its records."""

from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import IntArray, cross, first_rows, group_sums
from sdcaudit.attack.case import Case
from sdcaudit.attack.clustering.patterns import exact_levels
from sdcaudit.attack.context import EarlierRelease, WeightedTable
from sdcaudit.attack.covariance.contrasts import Contrasts
from sdcaudit.attack.covariance.core import Equations, find_equations
from sdcaudit.attack.covariance.joining import join
from sdcaudit.attack.covariance.regions import Regions, regions_shown
from sdcaudit.attack.findings import Channel
from sdcaudit.attack.intruders.earlier_releases import FEWEST_LINKED, link_releases
from sdcaudit.attack.ratios import Ratios
from sdcaudit.attack.scoring.scores import LARGER_THAN_A_HOUSEHOLD
from sdcaudit.errors import counted
from sdcaudit.files.limits import check_memory

# The load is the number of equations for each unit of a small stratum. With two PSUs in a stratum, it is 0.5 where
# the core has as many features as a PSU has units. An outsider solves the equations from about 1.5, and an insider
# from 0.75. reports/covariance_solver.md measures what is left below these bounds.
OUTSIDER_LOAD, INSIDER_LOAD, FULL_SEARCH_LOAD = 0.2, 0.05, 0.8
FEWEST_UNITS = 100
# Beyond this many units × PSUs, the insider too runs only at the outsider's load.
LARGE_TASK = 12_000_000
# No column gives more features to a core, on average, even inside domains.
FEATURES_PER_COLUMN = 30


@dataclass(frozen=True, eq=False)
class System:
    """The equations of each release that has a core, and the `unit` of each record with weight in this one.

    Units that only earlier releases hold come last. `joined` holds all the equations as an outsider joins them.
    `load` counts the equations for each unit, and `outsider_load` those that are left once the rotation is paid for.
    """

    parts: list[Equations]
    joined: Equations
    unit: IntArray
    contrasts: Contrasts
    regions: Regions | None
    outsider_load: float
    load: float
    channel: Channel

    @property
    def n_units(self) -> int:
        return int(self.parts[0].basis.shape[1])

    @property
    def n_features(self) -> int:
        return len(self.joined.basis)

    @property
    def effort(self) -> float:
        """The length of an outsider's search, as a share of the longest."""
        return 1.0 if self.outsider_load >= FULL_SEARCH_LOAD else 0.2

    @property
    def is_hard(self) -> bool:
        """Whether an insider may get far with a long search."""
        return self.load >= FULL_SEARCH_LOAD / 2

    @property
    def n_passes(self) -> int:
        """How often the regions are solved, each time with a better rotation."""
        return 3 if self.load >= OUTSIDER_LOAD else 1

    @property
    def figures(self) -> dict[str, float]:
        return {"core": self.n_features, "releases": len(self.parts), "load": self.load}

    def __str__(self) -> str:
        whose = f"The cores of {len(self.parts)} releases have" if len(self.parts) > 1 else "The core has"
        return f"{whose} {counted(self.n_features, 'feature')}, which give {self.load:.2f} equations for each unit."


def true_contrasts(case: Case) -> Contrasts:
    assert case.truth is not None
    return Contrasts(cross(case.truth.stratum[case.whole.ratios.rows[first_rows(case.whole_scorer.psu)]]))


def find_system(case: Case) -> System | None:
    """Find the equations of this release, and of the earlier ones that share records with it."""
    ratios, is_blind = case.whole.ratios, _looks_blind(case)
    earlier = [each for each in case.context.earlier if each.ratios is not None and _may_be_blind(each.ratios)]
    if not (is_blind or earlier):
        return None
    unit = ratios.distinct_rows if is_blind else np.arange(len(ratios.rows))
    contrasts, n_units = None if case.truth is None else true_contrasts(case), int(unit.max()) + 1
    df = None if contrasts is None else contrasts.df
    if n_units < FEWEST_UNITS or (df is not None and not 2 <= df <= n_units / 4):
        return None
    n_counted = n_units if contrasts is None else _as_if_all_small(case.whole_scorer.psu[first_rows(unit)], contrasts)
    columns = sum(each.data.shape[1] for each in case.tables) + sum(each.data.shape[1] for each in earlier)
    if FEATURES_PER_COLUMN * columns * min(df or n_units, ratios.n_replicates) < OUTSIDER_LOAD * n_counted:
        return None
    if not earlier and _is_hopeless(case, n_units, n_counted, df):
        return None

    check_memory(12 * n_units * columns, "Solving the replicates", "Release fewer columns, or use more memory.")
    own = find_equations(ratios, unit, case.tables, df) if is_blind else None
    others = [found for each in earlier if (found := _earlier_equations(case, each, unit, df))]
    if not (parts := _side_by_side([(own, np.arange(n_units)), *others] if own else others, n_units)):
        return None
    joined, width = join(parts), max(part.changes.shape[1] for part in parts)
    n_features, regions = len(joined.basis), None
    if contrasts is not None and width == contrasts.df and joined.basis.shape[1] == n_units:
        regions = _regions(case, contrasts, unit)
    if contrasts is None or width < min(contrasts.df, n_features, ratios.n_replicates - 1):
        contrasts = Contrasts(np.arange(2 * width) // 2)  # Strata that were combined have two PSUs, as most do.
    # An outsider cannot tell which of the design's directions a narrow Δ shows, and spends equations on that.
    n_equations, unknown = n_features * width, (contrasts.df - width) * width
    loads = (max(0, n_equations - unknown) / n_counted, n_equations / n_counted)
    return System(parts, joined, unit, contrasts, regions, *loads, "earlier release" if others else "replicates")


def _regions(case: Case, contrasts: Contrasts, unit: IntArray) -> Regions | None:
    """Return the public strata, or else the regions that the released columns show, if there are several."""
    stratum, n_strata = contrasts.stratum[case.whole_scorer.psu], len(contrasts.sizes)
    region: IntArray = np.arange(n_strata)
    if not case.has_public_strata:
        region = regions_shown(case.categories.values(), stratum[case.index], n_strata)
    return Regions(contrasts, region, region[stratum[first_rows(unit)]]) if region.any() else None


def _is_hopeless(case: Case, n_units: int, n_counted: float, df: int | None) -> bool:
    """Say whether a large file's core, even if all of it were found, has too few equations for either intruder."""
    size = case.context.core_size
    if size is None or df is None or n_units * case.whole_scorer.n_psus <= LARGE_TASK:
        return False
    least = INSIDER_LOAD if case.has_public_strata else OUTSIDER_LOAD
    return size * min(df, case.ratios.n_replicates) < least * n_counted


def has_room_for_large_core(case: Case) -> bool:
    """Say whether the weights look blind, and the columns are enough for a core that could be solved."""
    columns, df = sum(each.data.shape[1] for each in case.tables), true_contrasts(case).df
    most = FEATURES_PER_COLUMN * columns * min(df, case.ratios.n_replicates)
    return _looks_blind(case) and most >= FULL_SEARCH_LOAD * case.whole.ratios.distinct_rows.max()


def _looks_blind(case: Case) -> bool:
    """Blind replicates have no clear clusters larger than a household."""
    clarity = case.recovery.clarity
    has_clusters = clarity.median_size >= LARGER_THAN_A_HOUSEHOLD and (clarity.borderline or 0) < 0.5
    return not has_clusters and _may_be_blind(case.whole.ratios)


def _may_be_blind(ratios: Ratios) -> bool:
    """Blind replicates have no zeros, and their ratios take many values."""
    some = ratios.values[:: 1 + len(ratios.values) // 200]
    return ratios.n_replicates >= 4 and np.mean(some == 0) < 0.01 and exact_levels(some) is None


def _as_if_all_small(psu: IntArray, contrasts: Contrasts) -> float:
    """Return how many units the file would have if all its PSUs were as small as those of its small strata."""
    stratum = contrasts.stratum[psu]
    mean_size = (np.bincount(stratum, minlength=len(contrasts.sizes)) / contrasts.sizes)[stratum]
    return min(len(psu), float(np.quantile(mean_size, 0.1)) * contrasts.n_psus)


def _earlier_equations(
    case: Case, earlier: EarlierRelease, unit: IntArray, df: int | None
) -> tuple[Equations, IntArray] | None:
    """Return the equations of an earlier release, and for each of its units the unit here, or −1."""
    ratios = earlier.ratios
    assert ratios is not None
    partner = case.shared(link_releases).partners[case.context.earlier.index(earlier)][case.whole.ratios.rows]
    theirs = ratios.distinct_rows
    there = ratios.by_record(theirs, partner)
    is_linked = there >= 0
    if is_linked.mean() < FEWEST_LINKED or theirs.max() < FEWEST_UNITS:
        return None
    here = np.full(theirs.max() + 1, -1)
    here[there[is_linked]] = unit[is_linked]
    weight = ratios.record_weight
    table = WeightedTable(case.context.weight, earlier.data, weight, np.arange(len(weight)), earlier.meanings)
    found = find_equations(ratios, theirs, [table], df)
    return None if found is None else (found, here)


def _side_by_side(parts: list[tuple[Equations, IntArray]], n_units: int) -> list[Equations]:
    """Give all equations the same columns: the units of this release, and then those that only another holds."""
    count, placed = n_units, []
    for _, here in parts:
        placed.append(np.where(here < 0, count + np.cumsum(here < 0) - 1, here))
        count += int((here < 0).sum())
    return [
        Equations(group_sums(column, part.basis.T, count).T.astype(np.float32), part.changes)
        for (part, _), column in zip(parts, placed, strict=True)
    ]
