"""The checks on a series: what analysts estimate from several releases, and what joining them gives away."""

from sdcaudit.audit.assessment import Assessment
from sdcaudit.audit.checks.rule import Rule, Ruling, beside
from sdcaudit.plan.plan import Plan
from sdcaudit.series.result import CHANGE, POOLED


def _pooling(found: Assessment, limit: float, plan: Plan) -> Ruling | None:
    errors = {kind: found.series.se_error(kind) for kind in (POOLED, CHANGE)} if found.series else {}
    priced = {kind: error for kind, error in errors.items() if error is not None}
    if not priced:  # It follows nothing, or shares no variable with what it follows.
        return None
    worst = max(priced.values())
    figures = " and ".join(f"{beside(error, limit)[0]} for {kind}s" for kind, error in priced.items())
    reason = f"Standard errors typically change by {figures}; the limit is {beside(worst, limit)[1]}."
    return "pass" if worst <= limit else "fail", worst, reason


def _joining(found: Assessment, limit: float, plan: Plan) -> Ruling | None:
    if not found.series or not found.series.doubts:
        return None
    return "review", None, f"{' '.join(found.series.doubts[:3])} Waive joining if that is acceptable."


JOINING = Rule("joining", "Joined releases give nothing more away", None, _joining, outlasts_masking=True)
POOLING = Rule("pooling", "Pooled means and changes keep their standard errors", "max_se_error", _pooling)
