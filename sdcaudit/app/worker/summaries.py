"""What the screens show of a result. Nothing here holds a record, a design code or the seed."""

from collections.abc import Mapping, Sequence
from typing import Any

from sdcaudit.app.editing import differences
from sdcaudit.attack.result import AttackResult
from sdcaudit.audit.checks.rule import spell_check
from sdcaudit.errors import SdcauditError
from sdcaudit.plan.plan import Plan
from sdcaudit.report.charts.disclosure import ratio_pictures
from sdcaudit.report.key_figures import key_figures
from sdcaudit.report.result import Result
from sdcaudit.risk.result import RiskResult, about


def risk_summary(result: Result) -> dict[str, Any]:
    """The matches that an intruder can expect on the keys alone, before and after protection."""
    assert result.risk
    protection = result.protection
    return {
        "headline": result.risk.headline,
        "after": _matches(result.risk),
        "before": _matches(protection.before) if protection and protection.before else None,
        "suppressed": protection.suppressed_values if protection else 0,
        "lost": protection.entropy_lost if protection else 0.0,
        "notes": [*(protection.notes if protection else ()), *result.risk.notes],
    }


def audit_summary(result: Result, plan: Plan) -> dict[str, Any]:
    """The verdict, the checks with their remedies as changes to `plan`, the intruders and the released columns."""
    unmasked, release = result.unmasked, result.release
    before = {check.name: check.status for check in unmasked.checks} if unmasked else {}
    tables = {"release": release, **release.linked} if release and not plan.existing else {}
    return {
        "verdict": result.verdict,
        "headline": result.headline,
        "figures": key_figures(result),
        "checks": [
            vars(check)
            | {"spelled": spell_check(check), "strain": check.strain, "unmasked": before.get(check.name)}
            | {"remedies": _remedies(check.remedies, plan)}
            for check in result.checks
        ],
        "attack": _attack(result.attack),
        "unmasked": _attack(unmasked.attack) if unmasked else None,
        "tables": {
            name: {"n_records": len(table.order), "columns": list(table.data), "replicates": len(table.replicate_names)}
            for name, table in tables.items()
        },
        "withheld": result.withheld,
        "changes": result.protection.for_analysts if result.protection else (),
        "notes": result.all_notes(),
    }


def _matches(risk: RiskResult) -> dict[str, Any]:
    alone = next(risk.geography.itertuples())
    return {"count": about(alone.all_matches), "rate": alone.all_matches / risk.n_records}


def _remedies(remedies: Sequence[Mapping[str, Any]], plan: Plan) -> list[dict[str, Any]]:
    changes = []
    for lines in remedies:
        try:
            changes.append(differences(plan.to_dict(), plan.amended(lines).to_dict()))
        except SdcauditError:  # The reason still says what to do, and the verdict must not be lost over a button.
            continue
    return [values for values in changes if values]


def _attack(attack: AttackResult | None) -> dict[str, Any] | None:
    if attack is None:
        return None
    findings = sorted((each for each in attack.findings if each.exposure is not None), key=lambda f: -(f.exposure or 0))
    return {
        "headline": attack.headline,
        "exposure": attack.judged_exposure,
        "outsider_exposure": attack.outsider_exposure,
        "doubts": attack.doubts,
        "picture": next(reversed(ratio_pictures(attack)), None),
        "findings": {
            each.intruder: {"title": each.title, "exposure": each.exposure, "is_insider": each.worst_case}
            for each in findings
        },
    }
