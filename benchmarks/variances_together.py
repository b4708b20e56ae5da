"""What the variances outside the core add to the solver when all are taken together. The audit does not try this."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ive

from benchmarks.common import markdown_table, write_report
from benchmarks.maskings import surveys
from sdcaudit.attack.case import Case
from sdcaudit.attack.context import AttackContext, WeightedTable
from sdcaudit.attack.covariance.contrasts import Contrasts
from sdcaudit.attack.covariance.core import features_of
from sdcaudit.attack.covariance.propagation import Solver
from sdcaudit.attack.covariance.system import find_system, true_contrasts
from sdcaudit.attack.ratios import ratios_of
from sdcaudit.learning.mixture import softmax
from tests.attack.blind_files import Survey, case_of, draw_survey


class Variances:
    """Approximate message passing for |given + rest · S| = errors, where S holds the open units' contrast vectors."""

    def __init__(self, given: np.ndarray, rest: np.ndarray, errors: np.ndarray, contrasts: Contrasts) -> None:
        size = np.linalg.norm(rest, axis=1)
        self.given, self.rest, self.errors = given / size[:, None], rest / size[:, None], errors / size
        self.contrasts, self.correlations = contrasts, self.rest @ self.rest.T
        self.mean, self.pull = np.zeros((contrasts.df, rest.shape[1])), np.zeros_like(given)

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        df, vectors = self.contrasts.df, self.contrasts.vectors
        variance = max((1 - (self.mean**2).sum(axis=0)).mean() / df, 1e-3)
        expected = self.given + self.rest @ self.mean.T - variance * self.pull
        length = np.linalg.norm(expected, axis=1)
        along, sureness = expected / length[:, None], length * self.errors / variance
        misses = (self.errors * ive(df / 2, sureness) / ive(df / 2 - 1, sureness) - length) / variance
        misses = np.linalg.solve(self.correlations * (along @ along.T) + np.eye(len(along)) / 2, 1.5 * misses)
        self.pull = (self.pull + along * misses[:, None]) / 2
        field = self.pull.T @ self.rest + np.mean(self.pull**2) * (self.rest**2).sum(axis=0) * self.mean
        scores = scores + (vectors @ field).astype(np.float32)
        self.mean = (self.mean + vectors.T @ softmax(scores.copy())) / 2
        return scores


def figures_of(case: Case) -> np.ndarray:
    """Return the weighted scores of all means, in the whole sample and in the steered domains."""
    table = features_of(case.ratios, case.ratios.distinct_rows, case.tables)[0]
    scores = {name: table.means(name) for name in table.names}
    inside = [
        table.inside(scores[name], domain)
        for column, names in case.tables[0].domains.items()
        for domain in table.domains(column)
        for name in names
        if name in scores
    ]
    return table.totals(np.vstack([*scores.values(), *inside]))


def attack(case: Case, rng: np.random.Generator) -> Iterator[tuple[str, object]]:
    equations, contrasts, psu, figures = find_system(case).joined, true_contrasts(case), case.psu, figures_of(case)
    errors = np.linalg.norm(figures @ (case.ratios.values - 1), axis=1) * np.sqrt(case.ratios.scale)
    in_core = figures @ equations.basis.T
    rest = figures - in_core @ equations.basis
    is_true = np.abs(errors / np.linalg.norm(figures @ contrasts.of_units(psu), axis=1) - 1) < 0.02
    is_used = is_true & ((rest**2).sum(axis=1) > 0.05 * (figures**2).sum(axis=1))
    in_core, rest, errors = in_core[is_used], rest[is_used], errors[is_used]
    yield "Variances", len(errors)
    for who, share in (("Outsider", 0.0), ("Insider", 0.5)):
        known = np.where(rng.random(len(psu)) < share, psu, -1)
        tested, solver = np.flatnonzero(known < 0), Solver(equations.basis, equations.changes, contrasts, known)
        scorer = case.scorer.take(tested)
        score = scorer.score_guesses if share else scorer.score
        if not share:
            solver.anneal(200, rng)
        found = [solver.solve(20, fit_scale=False)]
        given = in_core @ equations.changes @ solver.rotation.T + rest @ contrasts.of_units(known)
        evidence = Variances(given, rest[:, tested], errors, contrasts)
        found += [solver.solve(rounds, fit_scale=False, evidence=evidence) for rounds in (2, 4, 8)]
        reached = [score(each.psu[tested], rng).exposure for each in found]
        yield from ((f"{who}, core", reached[0]), (f"{who}, with variances", max(reached[1:])))


def row(name: str, survey: Survey, rng: np.random.Generator) -> dict[str, object]:
    replicates, weight = survey.blind(None, rng), survey.design.weight
    table = WeightedTable("w", survey.data, weight, np.arange(len(weight)), None, replicates.steered_domains or {})
    case = case_of(ratios_of(replicates), survey.data, survey.design, rng, AttackContext(tables=(table,)))
    return {"File": name} | dict(attack(case, rng))


def main() -> None:
    rng, (data, _, design) = np.random.default_rng(0), surveys()[0].variables()
    files = {"nhanes2017_wide": Survey(design, data)}
    for strata, size, columns in ((5, 200, 660), (15, 100, 1000), (40, 40, 1000)):
        name = f"{2 * strata} PSUs of {size}, {columns:,} columns"
        files[name] = draw_survey([2] * strata, size, columns, rng, icc=0, weight_cv=0.25)
    write_report(
        "variances_together",
        "All the variances together",
        "Outside the core, each steered figure tells its variance and no more. Here the solver gets all of those too, "
        "and is told which are exact. The releases have the defaults. The generated files have no clustering, and "
        "about as many columns as can be steered. Figures are exposures, from one run each.",
        markdown_table(pd.DataFrame([row(name, survey, rng) for name, survey in files.items()]), digits=2),
        page="covariance_solver",
    )


if __name__ == "__main__":
    main()
