"""Charts of what masking costs: standard errors, degrees of freedom, and the frontier of risk against precision."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, PercentFormatter

from sdcaudit.estimation.domains import WHOLE_SAMPLE
from sdcaudit.plan.policy import Policy
from sdcaudit.precision.result import PrecisionResult
from sdcaudit.report.charts.canvas import BLUE, GREEN, GREY, INK, ORANGE, SKY, VERMILION, Chart, chart, short
from sdcaudit.tuning.frontier import Frontier

MOST_DOMAINS = 20
_MOST_POINTS = 1500
"""More points than these are drawn as one picture, which keeps the page small."""
_STEERED_STYLES = ((True, BLUE, "o", "Steered"), (False, ORANGE, "^", "Not steered"))
_METHOD_STYLES = ((BLUE, "o"), (ORANGE, "s"), (GREEN, "^"), (VERMILION, "D"), (SKY, "v"), (GREY, "P"), (INK, "X"))


def error_charts(precision: PrecisionResult) -> list[Chart]:
    """Show the spread of masked over true standard errors, and then their ratio against the design effect."""
    table = precision.table.dropna(subset="se_ratio").query("true_se > 0 and masked_se > 0")
    if not len(table):
        return []
    ratios = f"The ratios run from {table['se_ratio'].min():.2f} to {table['se_ratio'].max():.2f}."

    def against_deff(axes: Axes) -> None:
        shown = table[table["true_deff"] > 0]
        has_both = shown["steered"].nunique() == 2
        for steered, colour, marker, label in _STEERED_STYLES:
            if len(rows := shown[shown["steered"] == steered]):
                style = {"color": colour, "label": label} if has_both else {"color": BLUE}
                dots = axes.scatter(rows["true_deff"], rows["se_ratio"], 11, marker=marker, alpha=0.65, linewidths=0)
                dots.set(**style, rasterized=len(rows) > _MOST_POINTS)
        axes.axhline(1, color=INK, linewidth=0.8)
        low, high = axes.get_ylim()
        axes.set(xscale="log", ylim=(min(low, 0.9), max(high, 1.1)))
        axes.set(xlabel="True design effect", ylabel="Masked SE / true SE")
        _plain_log_ticks(axes)

    caption = "Ratios against the design effect. A fall to the right means that the masking hides real clustering."
    return [
        _spread_chart(precision),
        chart(against_deff, caption, f"A scatter of standard-error ratios by design effect. {ratios}"),
    ]


def _spread_chart(precision: PrecisionResult) -> Chart:
    table = pd.concat([part for part in (precision.table, precision.probed) if len(part)]).dropna(subset="se_ratio")
    shown = [WHOLE_SAMPLE, *dict.fromkeys(precision.worst_domains(5)["domain"])]
    rows = [
        (domain, bool(steered), group["se_ratio"])
        for domain in shown
        for steered, group in reversed(list(table[table["domain"] == domain].groupby("steered")))
        if domain == WHOLE_SAMPLE or len(group) > 4 or len(group) == (table["domain"] == domain).sum()
    ]
    names = ["Whole sample" if domain == WHOLE_SAMPLE else short(domain) for domain, _, _ in rows]
    has_both = len({steered for _, steered, _ in rows}) == 2

    def draw(axes: Axes) -> None:
        axes.axvline(1, color=INK, linewidth=0.8)
        for steered, colour, marker, label in _STEERED_STYLES:
            if places := [place for place, row in enumerate(rows) if row[1] == steered]:
                low, middle, high = np.transpose([rows[place][2].quantile([0.1, 0.5, 0.9]) for place in places])
                axes.hlines(places, low, high, color=colour, linewidth=2)
                axes.plot(middle, places, marker, color=colour, label=label if has_both else None)
        low, high = axes.get_xlim()
        axes.set_yticks(range(len(rows)), names)
        axes.set(xlim=(min(low, 0.8), max(high, 1.2)), ylim=(len(rows) - 0.4, -0.6), xlabel="Masked SE / true SE")
        axes.set_ylabel("Domain")
        axes.grid(axis="x")

    which = ", in the whole sample and in the subgroups that fare worst" if len(shown) > 1 else ""
    caption = (
        f"Masked over true standard errors{which}. The mark is the median, and the bar holds four in five. "
        "Left of the line, they are too small."
    )
    figures = "; ".join(f"{name}: {row[2].median():.2f}" for name, row in zip(names, rows, strict=True))
    return chart(draw, caption, f"Median ratios of standard errors. {figures}.", height=1.3 + 0.22 * len(rows))


def df_chart(precision: PrecisionResult, limit: float | None) -> Chart | None:
    """Show the effective degrees of freedom of the weakest domains, beside the true design's and the bound."""
    known = precision.domain_df.dropna(subset="masked_df")
    table = known.loc[known["masked_df"].nsmallest(MOST_DOMAINS).index].sort_index()
    if table.empty:
        return None
    place = np.arange(len(table))

    def draw(axes: Axes) -> None:
        axes.barh(place, table["masked_df"], 0.55, color=SKY, label="This release")
        for column, marker, colour, label in (
            ("true_df", "o", VERMILION, "True design"),
            ("upper_bound", "|", INK, "Upper bound"),
        ):
            if table[column].notna().any():
                axes.plot(
                    table[column], place, marker, color=colour, markersize=11 if marker == "|" else 4, label=label
                )
        if limit is not None:
            axes.axvline(limit, color=INK, linestyle="--", linewidth=1, label="Policy minimum")
        axes.set_yticks(place, [short(domain) for domain in table["domain"]])
        axes.set(xlabel="Effective degrees of freedom", ylabel="Domain", ylim=(len(table) - 0.4, -0.6))
        axes.grid(axis="x")

    which = "by domain" if len(table) == len(known) else f"in the {len(table)} weakest of {len(known):,} domains"
    caption = f"Effective degrees of freedom {which}. With fewer, confidence intervals are wider and less stable."
    figures = "; ".join(f"{row.domain}: {row.masked_df:.1f}" for row in table.itertuples())
    return chart(draw, caption, f"Bars of effective degrees of freedom. {figures}.", height=1.3 + 0.22 * len(table))


def frontier_chart(frontier: Frontier, policy: Policy) -> Chart | None:
    """Show each option's exposure against its cost, numbered as in the table."""
    table = frontier.to_frame().dropna(subset=["exposure", "se_error"]).astype({"exposure": float, "se_error": float})
    if table.empty:
        return None

    def draw(axes: Axes) -> None:
        limits = (policy.max_exposure, policy.max_se_error)
        axes.fill_between(
            [0, limits[0]], 0, limits[1], color=GREEN, alpha=0.13, linewidth=0, label="Within both limits"
        )
        edge = table[table["efficient"]].sort_values("exposure")
        axes.plot(edge["exposure"], edge["se_error"], color=GREY, linewidth=1, zorder=1)
        for index, (method, rows) in enumerate(table.groupby("method", sort=False)):
            colour, marker = _METHOD_STYLES[index % len(_METHOD_STYLES)]
            axes.scatter(rows["exposure"], rows["se_error"], 30, colour, marker=marker, label=method, clip_on=False)
        chosen = table[table["chosen"]]
        axes.scatter(chosen["exposure"], chosen["se_error"], 150, "none", edgecolors=INK, label="Chosen", clip_on=False)
        for row in table.itertuples():
            axes.annotate(
                str(row.Index + 1), (row.exposure, row.se_error), (7, 4), textcoords="offset points", fontsize=8
            )
        top = 1.15 * max(table["se_error"].max(), min(limits[1], 0.5), 0.01)
        axes.set(xlim=(0, 1.06), ylim=(0, top), xlabel="Exposure", ylabel="Typical change in standard errors")
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0 if top > 0.06 else 1))

    caption = (
        "Risk against precision; lower and further left is better. The line joins options that no other beats on both."
    )
    alternative = (
        f"A scatter of {len(table)} maskings, whose figures are in the table. Chosen: {frontier.chosen.label}."
    )
    return chart(draw, caption, alternative, height=3.5)


def _plain_log_ticks(axes: Axes) -> None:
    """Label a logarithmic axis with 0.5, 1, 2 and the like, and not with powers of ten."""
    low, high = axes.get_xlim()
    steps = (1,) if high > 200 * low else (1, 2, 5) if high > 5 * low else (1, 1.5, 2, 3, 4, 5, 6, 8)
    axes.xaxis.set_major_locator(LogLocator(subs=steps))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.minorticks_off()
