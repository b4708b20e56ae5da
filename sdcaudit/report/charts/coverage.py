"""The chart of how often intervals cover."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from sdcaudit.precision.coverage import WAYS, CoverageResult
from sdcaudit.report.charts.canvas import BLUE, GREY, INK, ORANGE, Chart, chart

_MARKS = {"release": (BLUE, "o", 0.0), "true_design": (ORANGE, "D", 0.22), "no_design": (GREY, "x", -0.22)}


def coverage_chart(coverage: CoverageResult) -> Chart:
    """Show, for each kind of statistic, the coverage of the release, of the true design and of no design."""
    table = coverage.table
    places = -np.arange(len(table))

    def draw(axes: Axes) -> None:
        axes.axvline(0.95, color=INK, linewidth=0.8)
        for way, (colour, marker, shift) in _MARKS.items():
            axes.plot(table[way], places + shift, marker, color=colour, markersize=5, label=WAYS[way])
        axes.set_yticks(places, table["kind"] + np.where(table["steered"], ",\nsteered", ",\nnot steered"))
        axes.set(xlim=(min(0.85, table[list(WAYS)].min(axis=None) - 0.02), 1.005), xlabel="Intervals that covered")
        axes.set_ylabel("Statistics")
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.grid(axis="x")

    caption = "How often a 95% interval held the true value. The release should lie near the true design."
    return chart(draw, caption, str(coverage), height=1.2 + 0.42 * len(table))
