"""The account of a set of blind replicates: what they steer, and what did not fit."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.design import Replicates
from sdcaudit.errors import counted, listing
from sdcaudit.masking.blind.choice import SteeredFigures
from sdcaudit.masking.blind.features import EXACT_CASES, FEWEST_CASES
from sdcaudit.masking.blind.steering import Targets
from sdcaudit.masking.job import Job
from sdcaudit.masking.result import MaskingResult


def account(
    job: Job, targets: Targets, replicates: Replicates, errors: FloatArray, details: dict[str, Any]
) -> MaskingResult:
    """Return the result of the step. `errors` holds the relative error of each steered figure's standard error."""
    choice = targets.choice
    rough = _roughly_steered(choice)

    def released(names: Iterable[str], but: Collection[str | None] = ()) -> tuple[str, ...]:
        return tuple(name for name in names if name not in job.changes and name not in but)

    variables = released(choice.variables)
    domains = {name: released(choice.domains[name], rough.get(name, ())) for name in released(choice.domains)}
    inside = f", also by {listing(domains)}" if domains else ""
    own = f", and for {counted(len(choice.analyses), 'listed analysis', 'listed analyses')}" if choice.analyses else ""
    summary = (
        f"Made {replicates.n_replicates:,} blind replicates, which have no pseudo-PSUs. They give the true design's "
        f"standard errors for the means of {counted(len(variables), 'variable')}{inside}{own}."
    )
    if guarantee := targets.guarantee:
        summary = summary.replace("They give the true design's", f"With ε = {guarantee.epsilon:g}, they estimate the")
        details = details | guarantee.details | {"privacy_statement": guarantee.statement}
    details = details | {
        "figures": len(errors) - len(choice.floors),
        "floors": len(choice.floors),
        "replicates": replicates.n_replicates,
        "worst_error": float(np.abs(errors).max()),
        "safe_features": choice.safe,
        "differences": choice.compared,
        "analyses": choice.analyses,
    }
    notes = tuple(_notes(job, choice, errors))
    replicates = replace(replicates, steered=variables, steered_domains=domains)
    return MaskingResult(job.step.method, summary, job.design, None, variables, details, notes, domains, replicates)


def _roughly_steered(choice: SteeredFigures) -> dict[str | None, set[str | None]]:
    """Return, for each column that follows the design, the variables whose standard errors are only bounded in it."""
    found: dict[str | None, set[str | None]] = {}
    for feature in (choice.features[place] for place in choice.bounded):
        if feature.domain and feature.pool is not None and feature.cases >= EXACT_CASES:
            found.setdefault(feature.domain.column.name, set()).add(feature.item.column.name)
    return found


def _notes(job: Job, choice: SteeredFigures, errors: FloatArray) -> Iterator[str]:
    if choice.hidden:
        yield f"Not steered, since the weights would tell of a column that is not released: {listing(choice.hidden)}."
    if (size := len(choice.core) + choice.n_components) > choice.safe:
        yield (
            f"The core has {size:,} features, and PSUs of this size bear about {choice.safe:,}. At twice that, their "
            "covariance can be solved for who is in which PSU. Leave out features, and list the tables, tests and "
            "models that matter under [precision]."
        )
    if choice.left_out:
        cause = "The privacy budget is too small" if job.step.epsilon else "The file has too few records"
        yield (
            f"{cause} to steer {counted(len(choice.left_out), 'variable')}: "
            f"{listing(choice.left_out, most=10)}. Their standard errors are estimated. Name those that matter most."
        )
    known = {name.strip().casefold() for name in choice.variables + choice.left_out + choice.hidden}
    if rare := [name for name in job.step.variables if name.strip().casefold() not in known]:
        yield (
            f"Not steered, since fewer than {FEWEST_CASES} records share or vary in a value: {listing(rare, most=10)}."
        )
    for name in choice.cut_short:
        yield (
            f"Only {len(choice.domains.get(name, ())):,} of the {len(choice.variables):,} steered variables fit inside "
            f"the domains of {name}. Name fewer variables, or domains with fewer levels."
        )
    for column, names in _roughly_steered(choice).items():
        if column:
            yield (
                f"In the levels of {column}, exact standard errors of {counted(len(names), 'variable')} would tell too "
                "much of the PSUs. They are rounded, so that some are too large and none is much too small."
            )
    if missed := int((np.abs(errors) > 0.05).sum()):
        yield (
            f"{missed:,} of the {len(errors):,} steered figures miss their standard error by more than 5%, "
            f"at worst by {np.abs(errors).max():.0%}. More replicates or fewer domains would help."
        )
