"""The check on what analysts estimate from several releases of a series."""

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


POOLING = Rule("pooling", "Pooled means and changes keep their standard errors", "max_se_error", _pooling)
