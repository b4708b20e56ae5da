"""The summary of a set of blind replicates: what they steer, and notes on what did not fit."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.design import Replicates
from sdcaudit.errors import counted, listing
from sdcaudit.masking.blind.features.scores import EXACT_CASES, FEWEST_CASES
from sdcaudit.masking.blind.figures.steered import SteeredFigures
from sdcaudit.masking.blind.targets import Targets
from sdcaudit.masking.job import Job
from sdcaudit.masking.result import MaskingResult

_NOTED_ERROR = 0.05


def summarise(
    job: Job, targets: Targets, replicates: Replicates, errors: FloatArray, details: dict[str, Any]
) -> MaskingResult:
    """Return the result of the step. `errors` holds the relative error of each steered figure's standard error."""
    figures = targets.figures
    bounded = _only_bounded(figures)

    def released(names: Iterable[str], but: Collection[str | None] = ()) -> tuple[str, ...]:
        return tuple(name for name in names if name not in job.changes and name not in but)

    variables = released(figures.variables)
    domains = {name: released(figures.domains[name], bounded.get(name, ())) for name in released(figures.domains)}
    inside = f", also by {listing(domains)}" if domains else ""
    analyses = counted(len(figures.analyses), "listed analysis", "listed analyses")
    own = f", and for {analyses}" if figures.analyses else ""
    claim = "They give the true design's"
    if guarantee := targets.guarantee:
        claim = f"With ε = {guarantee.epsilon:g}, they estimate the"
        details = details | guarantee.details | {"privacy_statement": guarantee.statement}
    summary = (
        f"Made {replicates.n_replicates:,} blind replicates, which have no pseudo-PSUs. {claim} "
        f"standard errors for the means of {counted(len(variables), 'variable')}{inside}{own}."
    )
    details = details | {
        "figures": len(errors) - len(figures.floors),
        "floors": len(figures.floors),
        "replicates": replicates.n_replicates,
        "worst_error": float(np.abs(errors).max()),
        "safe_features": figures.safe_core,
        "differences": figures.compared,
        "analyses": figures.analyses,
    }
    notes = tuple(_notes(job, figures, errors))
    replicates = replace(replicates, steered=variables, steered_domains=domains)
    return MaskingResult(job.step.method, summary, job.design, None, variables, details, notes, domains, replicates)


def _only_bounded(figures: SteeredFigures) -> dict[str | None, set[str | None]]:
    """Return, for each column that follows the design, the variables whose standard errors are only bounded in it."""
    found: dict[str | None, set[str | None]] = {}
    for feature in (figures.features[place] for place in figures.bounded):
        if feature.domain and feature.pool is not None and feature.cases >= EXACT_CASES:
            found.setdefault(feature.domain.column.name, set()).add(feature.variable)
    return found


def _notes(job: Job, figures: SteeredFigures, errors: FloatArray) -> Iterator[str]:
    if figures.withheld:
        withheld = listing(figures.withheld)
        yield f"Not steered, since the weights would tell of a column that is not released: {withheld}."
    if figures.core_size > figures.safe_core:
        yield (
            f"The core has {figures.core_size:,} features, and PSUs of this size bear about {figures.safe_core:,}. "
            "At twice that, their covariance can be solved for who is in which PSU. Leave out features, and list the "
            "tables, tests and models that matter under [precision]."
        )
    if figures.left_out:
        cause = "The privacy budget is too small" if job.step.epsilon else "The file has too few records"
        yield (
            f"{cause} to steer {counted(len(figures.left_out), 'variable')}: "
            f"{listing(figures.left_out, most=10)}. Their standard errors are estimated. Name those that matter most."
        )
    known = {name.strip().casefold() for name in figures.variables + figures.left_out + figures.withheld}
    if rare := [name for name in job.step.variables if name.strip().casefold() not in known]:
        yield (
            f"Not steered, since fewer than {FEWEST_CASES} records share or vary in a value: {listing(rare, most=10)}."
        )
    for name in figures.cut_short:
        yield (
            f"Only {len(figures.domains.get(name, ())):,} of the {len(figures.variables):,} steered variables fit "
            f"inside the domains of {name}. Name fewer variables, or domains with fewer levels."
        )
    for column, names in _only_bounded(figures).items():
        if column:
            yield (
                f"In the levels of {column}, exact standard errors of {counted(len(names), 'variable')} would tell too "
                "much of the PSUs. They are rounded, so that some are too large and none is much too small."
            )
    if missed := int((np.abs(errors) > _NOTED_ERROR).sum()):
        yield (
            f"{missed:,} of the {len(errors):,} steered figures miss their standard error by more than "
            f"{_NOTED_ERROR:.0%}, at worst by {np.abs(errors).max():.0%}. More replicates or fewer domains would help."
        )
