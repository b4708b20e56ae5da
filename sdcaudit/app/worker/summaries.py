"""What the screens show of a result. Nothing here holds a record, a design code or the seed."""

import base64
import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.image import imsave

from sdcaudit.app.editing import differences
from sdcaudit.attack.picture import Picture
from sdcaudit.attack.result import AttackResult
from sdcaudit.audit.checks.rule import spell_check
from sdcaudit.audit.policy import TITLES
from sdcaudit.errors import SdcauditError
from sdcaudit.plan.plan import Plan
from sdcaudit.report.charts.canvas import RATIO_SHADES
from sdcaudit.report.key_figures import key_figures
from sdcaudit.report.result import Result
from sdcaudit.risk.result import RiskResult, about
from sdcaudit.tuning.frontier import Option


def risk_summary(result: Result) -> dict[str, Any]:
    """The matches that an intruder can expect on the keys alone, before and after protection."""
    assert result.risk
    protection = result.protection
    return {
        "after": _matches(result.risk),
        "before": _matches(protection.before) if protection and protection.before else None,
        "suppressed": protection.suppressed_values if protection else 0,
        "lost": protection.entropy_lost if protection else 0.0,
        "notes": [*(protection.notes if protection else ()), *result.risk.notes],
    }


def audit_summary(result: Result, plan: Plan) -> dict[str, Any]:
    """The verdict, the checks with their remedies as changes to `plan`, the intruders and the released columns."""
    unmasked, release = result.unmasked, result.release
    tables = {"release": release, **release.linked} if release and not plan.existing else {}
    return {
        "verdict": result.verdict,
        "headline": result.headline,
        "figures": key_figures(result),
        "checks": [
            vars(check) | {"spelled": spell_check(check), "remedies": _remedies(check.remedies, plan)}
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


def option_summary(option: Option, plan: Plan) -> dict[str, Any]:
    """One masking that a search tried, with the `values` that make `plan` that option."""
    figures = {name: getattr(option, name) for name in ("label", "method", "draws", "verdict", "exposure", "se_error")}
    values = differences(plan.to_dict(), plan.changed(option.changes).to_dict())
    return figures | {"values": values, "unmet_titles": [TITLES[name] for name in option.unmet]}


def search_summary(result: Result, plan: Plan) -> dict[str, Any]:
    """Every option, the position of the `chosen` one, and the `frontier` file that takes them to the report."""
    assert result.frontier
    frontier = result.frontier
    options, chosen = [option_summary(each, plan) for each in frontier.options], frontier.options.index(frontier.chosen)
    options[chosen]["values"] = differences(plan.to_dict(), result.plan.to_dict())
    return {
        "headline": frontier.headline,
        "options": options,
        "chosen": chosen,
        "remedies": [remedy.effect for remedy in frontier.taken],
        "frontier": frontier.to_json(),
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
        "doubts": attack.doubts,
        "picture": _picture(attack.picture) if attack.picture.after.size else None,
        "findings": {
            each.intruder: {"title": each.title, "exposure": each.exposure, "is_insider": each.worst_case}
            for each in findings
        },
    }


def _picture(picture: Picture) -> dict[str, Any]:
    """Draw the sorted weights with a pixel for each record and replicate, which the page enlarges."""
    image = io.BytesIO()
    imsave(image, picture.after, cmap=ListedColormap(RATIO_SHADES), vmin=-0.5, vmax=4.5, format="png")
    return {
        "source": f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}",
        "legend": {RATIO_SHADES[shade]: picture.shades[shade] for shade in np.unique(picture.after)},
    }
