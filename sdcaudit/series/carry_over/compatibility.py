"""Whether a plan can follow earlier releases: a series has one masking, one number of replicates and one scale."""

from collections.abc import Collection

from sdcaudit.errors import UsageError, listing
from sdcaudit.plan.plan import Plan
from sdcaudit.series.opening import FollowedRelease, Series

_SHARED = ("method", "scale", "rscales", "center")
"""The entries of variance.json that all releases of a series have alike."""
_INSTEAD = "To publish it apart, leave [series] out and name the earlier public files under [attack] earlier_releases."


def check_can_follow(series: Series, plan: Plan) -> None:
    """Stop, and say what to do, unless the plan can make replicate weights that pool with the earlier ones."""
    last = series.earlier[-1]
    for other in series.earlier[:-1]:
        if any(other.folder.variance[key] != last.folder.variance[key] for key in _SHARED):
            raise UsageError(
                f"The releases in {other.name} and {last.name} were masked apart: they differ in their method, their "
                "number of replicates or their scale, so no release can pool with both.",
                "Follow one of them, and name the other's public file under [attack] earlier_releases.",
            )
    _check_masking(last, plan)
    if not is_private(plan) and (private := [each.name for each in series.earlier if is_private(each.plan)]):
        raise UsageError(
            f"The release in {private[0]} has a privacy budget. One without it would match covariances with that "
            "release's records under the true design, and so end its guarantee.",
            "Give epsilon under [[masking]] here too.",
        )
    _check_replication(last, plan)


def _check_masking(last: FollowedRelease, plan: Plan) -> None:
    if "fpbb" in (last.plan.replication.method, plan.replication.method) or any(
        step.kind.changes_replicates for step in (*last.plan.masking, *plan.masking)
    ):
        raise UsageError(
            "A series cannot use fpbb or method noise: their factors are drawn for each record, so those of two "
            "releases have no covariance.",
            f"Start a series with method blind. {_INSTEAD}",
        )
    then, now = ([step.method for step in each.masking if step.kind.masks] or ["none"] for each in (last.plan, plan))
    if now != then:
        raise UsageError(
            f"The release in {last.name} was masked by {listing(then)}, so one masked by {listing(now)} cannot follow "
            "it: their replicate weights would not pool, and two maskings of the same PSUs can undo each other.",
            f"Copy the [[masking]] steps of the earlier plan. {_INSTEAD}",
        )


def _check_replication(last: FollowedRelease, plan: Plan) -> None:
    method, count = last.folder.variance["method"], len(last.folder.variance["replicates"])
    if plan.replication.replicates not in (None, count):
        raise UsageError(
            f"The release in {last.name} has {count:,} replicates, and every release of a series has as many.",
            "Leave replicates out of [replication].",
        )
    has_own_replicates = plan.masking and plan.masking[-1].kind.makes_replicates
    if not has_own_replicates and plan.replication.method not in (None, method, last.plan.replication.method):
        raise UsageError(
            f"The release in {last.name} has {method} replicates, and every release of a series has the same.",
            "Leave method out of [replication].",
        )


def check_stays_hidden(series: Series, plan: Plan, released: Collection[str]) -> None:
    """Stop if the plan would show the true weights or ids of respondents for whom an earlier release hid them."""
    shown = {name.casefold() for name in released} - _renumbered(plan)
    for earlier in series.overlapping:
        then = earlier.plan
        if then.release.weight_noise and not plan.release.weight_noise:
            raise UsageError(
                f"The release in {earlier.name} blurred the weights of the same respondents, and this plan would show "
                "the true ones.",
                f"Add weight_noise = {then.release.weight_noise:g} under [release].",
            )
        if ids := sorted(shown & _renumbered(then)):
            raise UsageError(
                f"The release in {earlier.name} renumbered {listing(ids)} for the same respondents, and this plan "
                "would show the true ids.",
                "Name them under renumber or drop.",
            )


def _renumbered(plan: Plan) -> set[str]:
    of_tables = [name for table in plan.linked for name in table.renumber]
    return {name.casefold() for name in (*plan.release.renumber, *of_tables)}


def is_private(plan: Plan) -> bool:
    """Say whether a plan's replicates are made under a privacy budget, and so without regard to earlier ones."""
    return any(step.options.get("epsilon") for step in plan.masking)
