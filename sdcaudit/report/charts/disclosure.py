"""Charts of what a file gives away: its ratio matrix, the intruders' exposure, and re-identification risk."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator, PercentFormatter

from sdcaudit.arrays import IntArray
from sdcaudit.attack.result import AttackResult
from sdcaudit.errors import percent
from sdcaudit.report.charts.canvas import BLUE, GREY, INK, ORANGE, RATIO_SHADES, SKY, Chart, chart
from sdcaudit.risk.result import RiskResult, about

_BACKING = {"facecolor": "white", "edgecolor": "none", "pad": 0}


def ratio_pictures(attack: AttackResult) -> list[Chart]:
    """Show replicate weight over full weight for some records, as they come and sorted by recovered cluster."""
    picture = attack.picture
    if not picture.before.size:
        return []

    def draw(axes: Axes, shades: IntArray) -> None:
        rows, columns = shades.shape
        extent = (0.5, columns + 0.5, rows + 0.5, 0.5)
        axes.imshow(
            shades,
            cmap=ListedColormap(RATIO_SHADES),
            vmin=-0.5,
            vmax=4.5,
            aspect="auto",
            interpolation="nearest",
            extent=extent,
        )
        axes.set(xlabel="Replicate", ylabel="Record", yticks=[])
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        for shade in np.unique(shades):
            axes.plot([], [], "s", color=RATIO_SHADES[shade], markeredgecolor="#888", label=picture.shades[shade])

    size = f"{len(picture.before)} records by {picture.before.shape[1]} replicates"
    if attack.clarity.grade == "none":
        after = "The same records after clustering. No bands appear."
    else:
        after = "The same records, sorted by recovered cluster. Each band is one cluster."
    before = "Replicate weight divided by full weight, for some records in random order."
    return [
        chart(lambda axes: draw(axes, picture.before), before, f"A grid of {size}, in no order.", height=2.9),
        chart(lambda axes: draw(axes, picture.after), after, f"The same grid of {size}. {after}", height=2.9),
    ]


def exposure_chart(attack: AttackResult, unmasked: AttackResult | None, limit: float | None) -> Chart | None:
    """Show the exposure of the strongest outsiders and insiders, beside that on the unmasked file."""
    scored = sorted((each for each in attack.findings if each.exposure is not None), key=lambda f: -(f.exposure or 0))
    before = {finding.intruder: finding.exposure for finding in unmasked.findings} if unmasked else {}
    outsiders = [each for each in scored if not each.worst_case]
    findings = outsiders[:5]
    was_best = max(outsiders, key=lambda each: before.get(each.intruder) or 0, default=None)
    if was_best and was_best not in findings:
        findings[-1] = was_best
    findings += [each for each in scored if each.worst_case][:2]
    if not findings:
        return None
    titles = [each.title + " (insider)" * (each.worst_case and "insider" not in each.title) for each in findings]
    place, after = np.arange(len(findings)), [finding.exposure or 0.0 for finding in findings]

    def draw(axes: Axes) -> None:
        shift, height = (0.2, 0.38) if before else (0.0, 0.6)
        if before:
            values = [before.get(finding.intruder) or 0.0 for finding in findings]
            bars = axes.barh(place - shift, values, height, color=ORANGE, label="Unmasked")
            texts = ["not run" if before.get(finding.intruder) is None else "" for finding in findings]
            axes.bar_label(bars, texts, padding=2, fontsize=7, color=GREY)
        bars = axes.barh(place + shift, after, height, color=BLUE, label="Masked" if before else None)
        axes.bar_label(bars, [f"{value:.0%}" for value in after], padding=2, fontsize=8, bbox=_BACKING)
        if limit is not None:
            axes.axvline(limit, color=INK, linestyle="--", linewidth=1, label="Policy limit")
        axes.set_yticks(place, [textwrap.fill(title, 26) for title in titles])
        axes.set(xlim=(0, 1.15), xticks=[0, 0.5, 1], xlabel="Exposure (0% is chance)", ylabel="Intruder")
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.invert_yaxis()

    figures = "; ".join(f"{finding.title}: {percent(finding.exposure or 0)}" for finding in findings)
    caption = "How much of the design the strongest intruders recover."
    return chart(draw, caption, f"Bars of exposure. {figures}.", height=1.0 + 0.33 * len(findings))


def geography_chart(risk: RiskResult) -> Chart | None:
    """Show the expected correct matches on the keys alone and with each geography."""
    table = risk.geography
    if len(table) < 2:
        return None

    def draw(axes: Axes) -> None:
        value = table["all_matches"]
        errors = np.maximum([value - table["all_low"], table["all_high"] - value], 0)
        colours = [ORANGE if label.startswith("Unmasked") else BLUE for label in table["label"]]
        axes.barh(table["label"], value, 0.55, xerr=errors, color=[SKY, *colours[1:]], ecolor=INK, capsize=3)
        axes.set(xlabel="Expected correct matches", ylabel="What the intruder uses")
        axes.grid(axis="x")
        axes.invert_yaxis()

    figures = "; ".join(f"{row.label}: {about(row.all_matches)}" for row in table.itertuples())
    caption = "What the weights add to the risk. The lines are 95% intervals."
    return chart(draw, caption, f"Bars of expected correct matches. {figures}.", height=2.6)


def distribution_chart(risk: RiskResult) -> Chart:
    """Show how many records fall in each band of risk, under both estimators."""
    table = risk.distribution
    bands = [f"{100 * row.low:g} to {100 * row.high:g}%" for row in table.itertuples()]
    place = np.arange(len(table))

    def draw(axes: Axes) -> None:
        for shift, column, colour, label in (
            (-0.2, "loglinear_risk", BLUE, "Log-linear"),
            (0.2, "risk", ORANGE, "Negative binomial"),
        ):
            bars = axes.barh(place + shift, table[column], 0.38, color=colour, label=label)
            axes.bar_label(bars, [f"{count:,}" for count in table[column]], padding=2, fontsize=8)
        axes.set_yticks(place, bands)
        axes.set(xlabel="Records", ylabel="Chance of a correct match")
        axes.margins(x=0.18)
        axes.invert_yaxis()

    figures = "; ".join(f"{band}: {count:,}" for band, count in zip(bands, table["loglinear_risk"], strict=True))
    caption = "Records by their own risk, on the keys alone."
    return chart(draw, caption, f"Bars of records by log-linear risk. {figures}.", height=1.0 + 0.3 * len(table))
