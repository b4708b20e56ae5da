"""The intruders who solve blind replicates.

The replicates give the covariance of the core features: that is (core features) × (degrees of freedom) equations in
the PSUs of the units. With few equations for each unit they tell little. With enough, they give every PSU away.
"""

from dataclasses import dataclass, replace

import numpy as np

from sdcaudit.arrays import IntArray, first_rows, group_sums, rank_within
from sdcaudit.attack.case import Case
from sdcaudit.attack.clustering.patterns import exact_levels
from sdcaudit.attack.context import EarlierRelease, WeightedTable
from sdcaudit.attack.covariance.contrasts import Contrasts
from sdcaudit.attack.covariance.core import Equations, find_equations, units_of
from sdcaudit.attack.covariance.joining import join
from sdcaudit.attack.covariance.propagation import Solution, Solver, outsider_solutions
from sdcaudit.attack.findings import Channel, Finding, Intruder, ScoredGroups, percent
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
MOST_OF_CORE = 0.75
# No column gives more features to a core, on average, even inside domains.
FEATURES_PER_COLUMN = 30
# Beyond this many units × PSUs, the insider too runs only at the outsider's load.
LARGE_TASK = 12_000_000

ADVICE = (
    "Give method blind fewer features: no more, over all releases of this sample together, than a small PSU has "
    "records."
)
SOLVING = Intruder("solving", "Covariance solved", "replicates", ADVICE)
INSIDER = Intruder("solving_insider", "Covariance solved by an insider", "replicates", ADVICE, worst_case=True)


@dataclass(frozen=True, eq=False)
class System:
    """The equations of each release that has a core, and the `unit` of each record with weight in this one.

    Units that only earlier releases hold come last.
    """

    parts: list[Equations]
    unit: IntArray
    contrasts: Contrasts
    n_features: int
    outsider_load: float
    load: float
    channel: Channel

    @property
    def n_units(self) -> int:
        return int(self.parts[0].basis.shape[1])

    @property
    def figures(self) -> dict[str, float]:
        return {"core": self.n_features, "releases": len(self.parts), "load": self.load}

    def __str__(self) -> str:
        whose = f"The cores of {len(self.parts)} releases have" if len(self.parts) > 1 else "The core has"
        return f"{whose} {counted(self.n_features, 'feature')}, which give {self.load:.2f} equations for each unit."


def solving(case: Case) -> Finding | None:
    """An outsider finds the core, and solves its equations. It knows how many PSUs the strata have."""
    finding, size = case.shared(_solve_outside), case.context.core_size
    if size is None or case.truth is None or (finding is not None and finding.figures["core"] >= MOST_OF_CORE * size):
        return finding
    # A better outsider may find the rest, so a large core that was not found in full is no pass.
    n_units, df = int(units_of(case.whole.ratios).max()) + 1, case.truth.n_psus - case.truth.n_strata
    if size * min(size, df, case.ratios.n_replicates) < FULL_SEARCH_LOAD * n_units or df > size:
        return finding
    found = 0 if finding is None else finding.figures["core"]
    text = f"It found only {found:,.0f} of the core's {size:,} features, which may be enough to solve."
    return replace(finding or SOLVING.reports("could not run", text), status="could not run", text=text, advice=ADVICE)


def solving_insider(case: Case) -> Finding | None:
    """An insider knows the PSU of half the units, and solves for the others."""
    system, psu = case.shared(_system), case.whole.psu
    if system is None or psu is None:
        return None
    intruder = replace(INSIDER, channel=system.channel)
    if system.load < (OUTSIDER_LOAD if system.n_units * (psu.max() + 1) > LARGE_TASK else INSIDER_LOAD):
        return intruder.reports("not applicable", f"{system} That is far too few to solve.", **system.figures)
    contrasts, of_unit = _true_contrasts(case), psu[first_rows(system.unit)]
    known = np.full(system.n_units, -1)
    known[: len(of_unit)] = np.where(rank_within(of_unit, case.rng.random(len(of_unit))) % 2 == 0, of_unit, -1)
    tested = np.flatnonzero(known[system.unit] < 0)
    if not len(tested) or not contrasts.df:
        return None
    equations = join(system.parts, contrasts.of_units(known) if system.parts[1:] else None)
    solver = Solver(equations.basis, equations.changes[:, : contrasts.df], contrasts, known)
    is_hard = system.load >= FULL_SEARCH_LOAD / 2
    solutions = [solver.solve(15 if is_hard else 5, fit_scale=False)]
    solutions += [solver.solve(60, fit_scale=True)] if is_hard and not solutions[0].is_solved else []
    guesses = max((each.psu[system.unit[tested]] for each in solutions), key=lambda each: np.sum(each == psu[tested]))
    scored = ScoredGroups.of_guesses(guesses, case.whole.scorer.take(tested), case.rng)
    text = f"{system} Solving them, an insider who knows the PSU of half the units {scored}."
    finding, outside = (
        replace(intruder.scored(scored, text, **system.figures), groups=None),
        case.shared(_solve_outside),
    )
    if outside is not None and (outside.exposure or 0) > scored.exposure:
        return replace(outside, intruder=intruder.name, title=intruder.title, worst_case=True, groups=None)
    return finding


INTRUDERS = (solving, solving_insider)


def _solve_outside(case: Case) -> Finding | None:
    if (system := case.shared(_system)) is None:
        return None
    intruder = replace(SOLVING, channel=system.channel)
    if system.outsider_load < OUTSIDER_LOAD:
        return intruder.reports("not applicable", f"{system} That is far too few to solve.", **system.figures)
    equations, effort = join(system.parts), 1.0 if system.outsider_load >= FULL_SEARCH_LOAD else 0.2
    solutions = list(outsider_solutions(equations.basis, equations.changes, system.contrasts, effort, case.rng))
    if case.psu is None:
        return _unscored(intruder, system, solutions[-1])
    scorer = case.whole.scorer
    best = max(solutions, key=lambda each: scorer.exposure(each.psu[system.unit], case.rng))
    groups = best.psu[system.unit]
    scored, surest = case.whole.trial(groups), scorer.surest_tenth(groups, case.rng, best.chance[system.unit])
    finding = intruder.scored(scored, f"{system} Solving them {scored}.", surest_tenth=surest, **system.figures)
    return replace(finding, groups=groups[case.index])


def _unscored(intruder: Intruder, system: System, solution: Solution) -> Finding:
    if not solution.is_solved:
        text = f"{system} No solution was found. What they tell can be measured only against the true design."
        return intruder.reports("not applicable", text, **system.figures)
    groups = counted(system.contrasts.n_psus, "group")
    text = f"{system} They are solved: {groups} account for {percent(1 - solution.misfit)} of the covariance."
    return intruder.reports("found", text, **system.figures)


def _true_contrasts(case: Case) -> Contrasts:
    assert case.truth is not None and case.whole.psu is not None
    stratum = case.truth.stratum[case.whole.ratios.rows[first_rows(case.whole.psu)]]
    return Contrasts(np.unique(stratum, return_inverse=True)[1])


def _system(case: Case) -> System | None:
    """Find the equations of this release, and of the earlier ones that share records with it."""
    ratios, psu, clarity = case.whole.ratios, case.whole.psu, case.recovery.clarity
    earlier = [each for each in case.context.earlier if each.ratios is not None and _may_be_blind(each.ratios)]
    has_clusters = clarity.median_size >= LARGER_THAN_A_HOUSEHOLD and (clarity.borderline or 0) < 0.5
    is_blind = not has_clusters and _may_be_blind(ratios)
    if not (is_blind or earlier):
        return None
    unit = units_of(ratios) if is_blind else np.arange(len(ratios.rows))
    contrasts, n_units = None if psu is None else _true_contrasts(case), int(unit.max()) + 1
    df = None if contrasts is None else contrasts.df
    if n_units < FEWEST_UNITS or (df is not None and not 2 <= df <= n_units / 4):
        return None
    n_counted = n_units if psu is None or contrasts is None else _as_if_all_small(psu[first_rows(unit)], contrasts)
    columns = sum(each.data.shape[1] for each in case.tables) + sum(each.data.shape[1] for each in earlier)
    if FEATURES_PER_COLUMN * columns * min(df or n_units, ratios.n_replicates) < OUTSIDER_LOAD * n_counted:
        return None

    check_memory(12 * n_units * columns, "Solving the replicates", "Release fewer columns, or use more memory.")
    own = find_equations(ratios, unit, case.tables, df) if is_blind else None
    others = [found for each in earlier if (found := _earlier_equations(case, each, unit, df))]
    if not (parts := _side_by_side([(own, np.arange(n_units)), *others] if own else others, n_units)):
        return None
    n_features, width = len(join(parts).basis), max(part.changes.shape[1] for part in parts)
    if contrasts is None or width < min(contrasts.df, n_features, ratios.n_replicates - 1):
        contrasts = Contrasts(np.arange(2 * width) // 2)  # Strata that were combined have two PSUs, as most do.
    # An outsider cannot tell which of the design's directions a narrow Δ shows, and spends equations on that.
    n_equations, unknown = n_features * width, (contrasts.df - width) * width
    loads = (max(0, n_equations - unknown) / n_counted, n_equations / n_counted)
    return System(parts, unit, contrasts, n_features, *loads, "earlier release" if others else "replicates")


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
    of_row = np.full(ratios.n_records + 1, -1)
    of_row[ratios.rows] = theirs = units_of(ratios)
    is_linked = of_row[partner] >= 0
    if is_linked.mean() < FEWEST_LINKED or theirs.max() < FEWEST_UNITS:
        return None
    here = np.full(theirs.max() + 1, -1)
    here[of_row[partner][is_linked]] = unit[is_linked]
    weight = np.zeros(ratios.n_records)
    weight[ratios.rows] = ratios.weight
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
