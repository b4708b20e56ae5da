"""A result as one self-contained HTML page, with no record, true design code or seed in it."""

from itertools import groupby
from typing import Any

from sdcaudit.audit.policy import TITLES
from sdcaudit.report.board import board_answers, inventory_rows, other_keys_matter
from sdcaudit.report.key_figures import key_figures
from sdcaudit.report.result import Result
from sdcaudit.report.templating import as_frame, render
from sdcaudit.version import __version__

_KINDS = {
    "attack": "What the replicate weights give away",
    "mask": "What the masking hides and costs",
    "precision": "Precision of the published design",
    "risk": "Re-identification risk",
    "protect": "Protection of identifying values",
    "tune": "Choice of masking",
}


def render_report(result: Result) -> str:
    """Return the page. Everything that comes from the user's file is escaped."""
    rows = groupby(inventory_rows(result.inventory) if result.inventory else (), key=lambda each: each.table)
    return render(
        "page.html",
        result=result,
        kind=_KINDS.get(result.command, "Disclosure audit"),
        name=result.plan.title or next(iter(result.inputs), "Survey file"),
        version=__version__,
        figures=key_figures(result),
        notes=result.all_notes(),
        other_keys_matter=other_keys_matter(result),
        answers=board_answers(result),
        columns={table: as_frame(entries) for table, entries in rows},
        check_titles=TITLES,
        charts=_charts(result),
    )


def _charts(result: Result) -> dict[str, list[Any]]:
    from sdcaudit.report.charts import cost, coverage, disclosure, recodings  # They load matplotlib.

    policy = result.plan.policy if result.checks else None
    charts: dict[str, list[Any]] = {}
    if attack := result.attack:
        unmasked = result.unmasked.attack if result.unmasked else None
        exposure = disclosure.exposure_chart(attack, unmasked, policy.max_exposure if policy else None)
        charts |= {"pictures": disclosure.ratio_pictures(attack), "exposure": [exposure]}
    if risk := result.risk:
        charts["risk"] = [disclosure.geography_chart(risk), disclosure.distribution_chart(risk)]
    if precision := result.precision:
        charts["errors"] = cost.error_charts(precision)
        charts["df"] = [cost.df_chart(precision, policy.min_effective_df if policy else None)]
    if result.coverage:
        charts["coverage"] = [coverage.coverage_chart(result.coverage)]
    if result.frontier:
        charts["frontier"] = [cost.frontier_chart(result.frontier, result.plan.policy)]
        charts["recodings"] = [recodings.recodings_chart(result.frontier, result.plan.policy.max_match_rate)]
    return {name: [chart for chart in group if chart] for name, group in charts.items()}
