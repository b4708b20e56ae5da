"""The intruders who solve blind replicates.

The replicates give the covariance of the core features: that is (core features) × (degrees of freedom) equations in
the PSUs of the units. With few equations for each unit they tell little. With enough, they give every PSU away.
"""

from dataclasses import replace

import numpy as np

from sdcaudit.arrays import IntArray, cross, first_rows, rank_within
from sdcaudit.attack.case import Case
from sdcaudit.attack.covariance.core import Equations, features_of, units_of
from sdcaudit.attack.covariance.joining import join
from sdcaudit.attack.covariance.known_strata import rotation_from_variances, solve_by_stratum
from sdcaudit.attack.covariance.propagation import Solution, Solver, outsider_solutions
from sdcaudit.attack.covariance.system import (
    FULL_SEARCH_LOAD,
    INSIDER_LOAD,
    LARGE_TASK,
    OUTSIDER_LOAD,
    System,
    find_system,
    true_contrasts,
)
from sdcaudit.attack.findings import Finding, Intruder, ScoredGroups, percent
from sdcaudit.errors import counted

MOST_OF_CORE = 0.75

ADVICE = (
    "Give method blind fewer features: no more, over all releases of this sample together, than a small PSU has "
    "records."
)
SOLVING = Intruder("solving", "Covariance solved", "replicates", ADVICE)
INSIDER = Intruder("solving_insider", "Covariance solved by an insider", "replicates", ADVICE, worst_case=True)


def solving(case: Case) -> Finding | None:
    """An outsider finds the core, and solves its equations. It knows how many PSUs the strata have."""
    finding, size = case.shared(_solve_outside), case.context.core_size
    if size is None or case.truth is None or (finding is not None and finding.figures["core"] >= MOST_OF_CORE * size):
        return finding
    # A better outsider may find the rest, so a large core that was not found in full is no pass.
    n_units, df = int(units_of(case.whole.ratios).max()) + 1, case.truth.n_psus - case.truth.n_strata
    if size * min(size, df, case.ratios.n_replicates) < FULL_SEARCH_LOAD * n_units or df > size:
        text = f"The core has {counted(size, 'feature')}, too few to solve for {n_units:,} units."
        return finding or (SOLVING.reports("not applicable", text) if size * df < OUTSIDER_LOAD * n_units else None)
    found = 0 if finding is None else finding.figures["core"]
    text = f"It found only {found:,.0f} of the core's {size:,} features, which may be enough to solve."
    return replace(finding or SOLVING.reports("could not run", text), status="could not run", text=text, advice=ADVICE)


def solving_insider(case: Case) -> Finding | None:
    """An insider knows the PSU of half the units, and solves for the others."""
    system, psu = case.shared(find_system), case.whole.psu
    if system is None or psu is None:
        return None
    intruder = replace(INSIDER, channel=system.channel)
    if system.load < (OUTSIDER_LOAD if system.n_units * (psu.max() + 1) > LARGE_TASK else INSIDER_LOAD):
        return intruder.reports("not applicable", f"{system} That is far too few to solve.", **system.figures)
    contrasts, of_unit = true_contrasts(case), psu[first_rows(system.unit)]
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
    if (stratum := _public_strata(case, system, equations)) is not None:
        solutions += solve_by_stratum(equations, stratum, contrasts, known, solver.rotation)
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
    if (system := case.shared(find_system)) is None:
        return None
    intruder = replace(SOLVING, channel=system.channel)
    if system.outsider_load < (OUTSIDER_LOAD if case.public_strata is None else INSIDER_LOAD):
        return intruder.reports("not applicable", f"{system} That is far too few to solve.", **system.figures)
    equations, effort = join(system.parts), 1.0 if system.outsider_load >= FULL_SEARCH_LOAD else 0.2
    solutions = list(outsider_solutions(equations.basis, equations.changes, system.contrasts, effort, case.rng))
    if (stratum := _public_strata(case, system, equations)) is not None:
        table, ratios = features_of(case.whole.ratios, system.unit, case.tables[:1])[0], case.whole.ratios
        deviations = ratios.values[first_rows(system.unit)] - 1
        rotation = rotation_from_variances(equations, table, deviations, stratum, system.contrasts, case.rng)
        solutions += solve_by_stratum(equations, stratum, system.contrasts, np.full(len(stratum), -1), rotation)
    if case.psu is None:
        return _unscored(intruder, system, solutions[-1])
    scorer = case.whole.scorer
    best = max(solutions, key=lambda each: scorer.exposure(each.psu[system.unit], case.rng))
    groups = best.psu[system.unit]
    scored, surest = case.whole.trial(groups), scorer.surest_tenth(groups, case.rng, best.chance[system.unit])
    finding = intruder.scored(scored, f"{system} Solving them {scored}.", surest_tenth=surest, **system.figures)
    return replace(finding, groups=groups[case.index])


def _public_strata(case: Case, system: System, equations: Equations) -> IntArray | None:
    """Return each unit's stratum, if the strata are public and the equations show every stratum's directions."""
    strata = case.whole.public_strata
    if strata is None or system.n_units > system.unit.max() + 1:
        return None
    is_whole = equations.changes.shape[1] == system.contrasts.df == true_contrasts(case).df
    return cross(strata)[first_rows(system.unit)] if is_whole else None


def _unscored(intruder: Intruder, system: System, solution: Solution) -> Finding:
    if not solution.is_solved:
        text = f"{system} No solution was found. What they tell can be measured only against the true design."
        return intruder.reports("not applicable", text, **system.figures)
    groups = counted(system.contrasts.n_psus, "group")
    text = f"{system} They are solved: {groups} account for {percent(1 - solution.misfit)} of the covariance."
    return intruder.reports("found", text, **system.figures)
