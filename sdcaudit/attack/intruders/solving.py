"""The intruders who solve blind replicates.

The replicates give the covariance of the core features: that is (core features) × (degrees of freedom) equations in
the PSUs of the units. With few equations for each unit they tell little. With enough, they give every PSU away.
Each intruder solves them as they are, inside any regions, and together with the released columns.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from sdcaudit.arrays import IntArray, first_rows, rank_within
from sdcaudit.attack.case import Case
from sdcaudit.attack.column_search.classes import LEAST_GAIN
from sdcaudit.attack.covariance.contrasts import Contrasts
from sdcaudit.attack.covariance.core import features_of
from sdcaudit.attack.covariance.joining import join
from sdcaudit.attack.covariance.propagation import ColumnEvidence, Solution, Solver, outsider_solutions
from sdcaudit.attack.covariance.regions import rotation_from_variances, solve_by_region
from sdcaudit.attack.covariance.system import (
    FULL_SEARCH_LOAD,
    INSIDER_LOAD,
    LARGE_TASK,
    OUTSIDER_LOAD,
    System,
    find_system,
    has_room_for_large_core,
    true_contrasts,
)
from sdcaudit.attack.findings import Finding, Intruder
from sdcaudit.attack.intruders.learning import learn_columns
from sdcaudit.attack.intruders.stripping import stripping
from sdcaudit.attack.scoring.scorer import Scored
from sdcaudit.errors import counted, percent

# If less than this share of a large core is found, a better outsider may do better.
MOST_OF_CORE = 0.75
# Regions and columns are judged alone elsewhere, so a solution with them counts only if it gets this much further.
LEAST_RATIO, LEAST_ADDED = 1.05, 0.01
# An outsider gets far less than an insider. Below this exposure of the insider, it does not try the columns.
WORTH_TRYING = 0.3
WITH_COLUMNS = " together with the released columns"

ADVICE = (
    "Give method blind fewer features: no more, over all releases of this sample together, than a small PSU has "
    "records."
)
ADVICE_ON_COLUMNS = "Give method blind fewer features, or drop or coarsen the columns that differ most between areas."
SOLVING = Intruder("solving", "Covariance solved", "replicates", ADVICE)
INSIDER = Intruder("solving_insider", "Covariance solved by an insider", "replicates", ADVICE, worst_case=True)


@dataclass(frozen=True, eq=False)
class _Solved:
    """A `solution`, the records on which it is scored, `how` it was found, and what its other sources give `alone`."""

    solution: Solution
    rows: IntArray
    how: str = ""
    alone: float | None = None

    def advising(self, intruder: Intruder) -> Intruder:
        """With the help of columns, even a core that is smaller than a PSU can be too large."""
        return intruder if self.alone is None else replace(intruder, advice=ADVICE_ON_COLUMNS)


def solving(case: Case) -> Finding | None:
    """An outsider finds the core, and solves its equations. It knows how many PSUs the strata have."""
    finding, size = case.shared(_solve_outside), case.context.core_size
    if case.truth is None:
        return finding
    n_found = finding.figures["core"] if finding else 0
    if case.context.is_supplied and _core_was_missed(case, n_found):
        text = "The weights follow the columns as blind replicates do, but their core was not found. It may be large."
        return SOLVING.reports("could not run", text)
    if size is None or (finding and n_found >= MOST_OF_CORE * size):
        return finding
    # A better outsider may find the rest, so a large core that was not found in full is no pass.
    n_units, df = int(case.whole.ratios.distinct_rows.max()) + 1, case.truth.n_psus - case.truth.n_strata
    if size * min(size, df, case.ratios.n_replicates) < FULL_SEARCH_LOAD * n_units or df > size:
        text = f"The core has {counted(size, 'feature')}, too few to solve for {n_units:,} units."
        return finding or (SOLVING.reports("not applicable", text) if size * df < OUTSIDER_LOAD * n_units else None)
    text = f"It found only {n_found:,.0f} of the core's {size:,} features, which may be enough to solve."
    return replace(finding or SOLVING.reports("could not run", text), status="could not run", text=text, advice=ADVICE)


def solving_insider(case: Case) -> Finding | None:
    """An insider knows the PSU of half the units, and solves for the others. It is never below the outsider."""
    inside, outside = case.shared(_solve_inside), case.shared(_solve_outside)
    if inside is not None and outside is not None and (outside.exposure or 0) > (inside.exposure or 0):
        return INSIDER.adopts(outside)
    return inside


INTRUDERS = (solving, solving_insider)


def _core_was_missed(case: Case, n_found: float) -> bool:
    """A core has a feature for each direction of the ratios that the columns explain. Say if far fewer were found."""
    df = true_contrasts(case).df
    stripped = stripping(case) if n_found < MOST_OF_CORE * df and has_room_for_large_core(case) else None
    return stripped is not None and max(n_found, 1) < MOST_OF_CORE * min(stripped.figures["directions"], df)


def _solve_inside(case: Case) -> Finding | None:
    system = case.shared(find_system)
    if system is None or case.truth is None:
        return None
    intruder, scorer = replace(INSIDER, channel=system.channel), case.whole_scorer
    if system.load < (OUTSIDER_LOAD if system.n_units * scorer.n_psus > LARGE_TASK else INSIDER_LOAD):
        return intruder.reports("not applicable", f"{system} That is far too few to solve.", **system.figures)
    of_unit, known = scorer.psu[first_rows(system.unit)], np.full(system.n_units, -1)
    known[: len(of_unit)] = np.where(rank_within(of_unit, case.rng.random(len(of_unit))) % 2 == 0, of_unit, -1)
    if (known[system.unit] >= 0).all() or not true_contrasts(case).df:
        return None

    def score(attempt: _Solved) -> Scored:
        rows = attempt.rows[known[system.unit[attempt.rows]] < 0]
        return scorer.take(rows).score_guesses(attempt.solution.psu[system.unit[rows]], case.rng)

    best, scored = _best((each, score(each)) for each in _insider_attempts(case, system, known))
    text = f"{system} Solving them{best.how}, an insider who knows the PSU of half the units {scored}."
    return best.advising(intruder).scored(scored, text, **system.figures)


def _insider_attempts(case: Case, system: System, known: IntArray) -> Iterator[_Solved]:
    """Solve the equations as they are. If they do not hold yet, try inside regions, and with the columns."""
    contrasts, everyone = true_contrasts(case), np.arange(len(system.unit))
    equations = join(system.parts, contrasts.of_units(known) if system.parts[1:] else None)
    solver, is_hard = Solver(equations.basis, equations.changes[:, : contrasts.df], contrasts, known), system.is_hard
    yield _Solved(solution := solver.solve(15 if is_hard else 5, fit_scale=False), everyone)
    if is_hard and not solution.is_solved:
        yield _Solved(solution := solver.solve(60, fit_scale=True), everyone)
    if solution.is_solved:
        return
    if regions := system.regions:
        yield from _in_regions(case, system, solve_by_region(equations, regions, known, solution.rotation, case.rng))
    if (learnt := case.shared(learn_columns)) and (classes := learnt.classes):
        evidence = ColumnEvidence(classes.model, system.unit[learnt.rows], known, contrasts.n_psus)
        solution = solver.solve(40 if is_hard else 6, fit_scale=is_hard, evidence=evidence)
        yield _Solved(solution, learnt.rows, WITH_COLUMNS, learnt.search.findings.learning.exposure)


def _solve_outside(case: Case) -> Finding | None:
    if (system := case.shared(find_system)) is None:
        return None
    intruder, inside = replace(SOLVING, channel=system.channel), case.shared(_solve_inside)
    is_promising = inside is not None and (inside.exposure or 0) >= WORTH_TRYING
    if system.outsider_load < (INSIDER_LOAD if is_promising or case.has_public_strata else OUTSIDER_LOAD):
        return intruder.reports("not applicable", f"{system} That is far too few to solve.", **system.figures)
    if case.psu is None:
        return _unscored(intruder, system, case.rng)
    scorer, unit = case.whole_scorer, system.unit
    best, scored = _best(
        (each, scorer.take(each.rows).score(each.solution.psu[unit[each.rows]], case.rng))
        for each in _outsider_attempts(case, system, with_columns=is_promising)
    )
    solution, units = best.solution, unit[best.rows]
    surest = scorer.take(best.rows).surest_tenth(solution.psu[units], case.rng, solution.chance[units])
    text = f"{system} Solving them{best.how} {scored}."
    finding = best.advising(intruder).scored(scored, text, surest_tenth=surest, **system.figures)
    return replace(finding, groups=solution.psu[unit[case.index]])


def _outsider_attempts(case: Case, system: System, *, with_columns: bool) -> Iterator[_Solved]:
    """Take the insider's steps, but find the rotation without any known PSU."""
    equations, contrasts, ratios = system.joined, system.contrasts, case.whole.ratios
    everyone, unknown = np.arange(len(system.unit)), np.full(system.n_units, -1)
    solutions = list(outsider_solutions(equations.basis, equations.changes, contrasts, system.effort, case.rng))
    yield from (_Solved(each, everyone) for each in solutions)
    if (solution := min(solutions, key=lambda each: each.misfit)).is_solved:
        return
    if regions := system.regions:
        table, deviations = features_of(ratios, system.unit, case.tables[:1])[0], ratios.values[first_rows(system.unit)]
        rotation = rotation_from_variances(equations, table, deviations - 1, regions, case.rng)
        yield from _in_regions(case, system, solve_by_region(equations, regions, unknown, rotation, case.rng))
    if with_columns and (learnt := case.shared(learn_columns)) and (classes := learnt.classes):
        evidence = ColumnEvidence(classes.model, system.unit[learnt.rows], unknown, contrasts.n_psus)
        solver = Solver(equations.basis, equations.changes, contrasts, unknown, solution.rotation)
        scorer, placed = learnt.search.training.scorer, 0.0
        for rounds in (30, 60, 60):
            solution = solver.solve(rounds, fit_scale=rounds > 30, evidence=evidence)
            yield _Solved(solution, learnt.rows, WITH_COLUMNS, classes.scored.exposure)
            before, placed = placed, scorer.placed(solution.psu[system.unit[learnt.rows]])
            if placed < before + LEAST_GAIN:
                return


def _in_regions(case: Case, system: System, solutions: Iterator[Solution]) -> Iterator[_Solved]:
    """Return the first few solutions inside regions, with what these give alone. Chance knows public strata anyway."""
    assert system.regions is not None
    how, alone = " stratum by stratum", None
    if not case.has_public_strata:
        how = " inside the regions that the file shows"
        alone = case.whole_scorer.exposure(system.regions.of_unit[system.unit], case.rng)
    return (_Solved(each, np.arange(len(system.unit)), how, alone) for each in islice(solutions, system.n_passes))


def _best(scored: Iterable[tuple[_Solved, Scored]]) -> tuple[_Solved, Scored]:
    """Return the attempt that exposes most, of those that add to what their other sources give alone."""
    counting = (
        (attempt, groups)
        for attempt, groups in scored
        if attempt.alone is None or groups.exposure >= LEAST_RATIO * attempt.alone + LEAST_ADDED
    )
    return max(counting, key=lambda pair: pair[1].exposure)


def _unscored(intruder: Intruder, system: System, rng: np.random.Generator) -> Finding:
    """Without the truth, try strata of two, three and four PSUs, and see whether the equations then hold."""
    equations, df = system.joined, system.contrasts.df
    for size in (size for size in (2, 3, 4) if df % (size - 1) == 0 and (size == 2 or system.effort == 1)):
        contrasts = Contrasts(np.arange(df // (size - 1) * size) // size)
        solutions = outsider_solutions(equations.basis, equations.changes, contrasts, system.effort, rng)
        if solution := next((each for each in solutions if each.is_solved), None):
            groups, share = counted(contrasts.n_psus, "group"), percent(1 - solution.misfit)
            text = f"{system} They are solved: {groups} account for {share} of the covariance."
            headline = "The covariance that the replicate weights carry can be solved for groups, which are the PSUs"
            return replace(intruder.reports("found", text, **system.figures), headline=headline)
    danger = ", but that may be enough for someone who knows some PSUs" if system.is_hard else ""
    text = f"{system} No solution was found{danger}. What they tell can be measured only against the true design."
    if not system.is_hard:
        return intruder.reports("not applicable", text, **system.figures)
    headline = "The replicate weights carry enough covariance to give PSUs away. Only the true design can tell how many"
    return replace(intruder.reports("could not run", text, **system.figures), headline=headline)
