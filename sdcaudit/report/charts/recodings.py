"""The recodings that `tune` measured."""

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from sdcaudit.report.charts.canvas import BLUE, GREY, INK, ORANGE, Chart, chart
from sdcaudit.tuning.frontier import Frontier


def recodings_chart(frontier: Frontier, limit: float) -> Chart | None:
    """Show each recoding's expected matches against its error in the two-way tables."""
    tried, taken = frontier.recodings, [remedy.changes for remedy in frontier.taken]
    if not tried:
        return None
    chosen = [each for each in tried if each.changes in taken]

    def draw(axes: Axes) -> None:
        axes.axhline(limit, color=GREY, linestyle="--", linewidth=1, label="Limit")
        for label, rows, size, marker, fill, edge in (
            ("Recoding alone", [x for x in tried if not x.blanks], 30, "o", BLUE, BLUE),
            ("With blanks", [x for x in tried if x.blanks], 30, "s", ORANGE, ORANGE),
            ("Chosen", chosen, 150, "o", "none", INK),
        ):
            if rows:
                errors, rates = [x.table_error for x in rows], [x.match_rate for x in rows]
                axes.scatter(errors, rates, size, fill, marker=marker, edgecolors=edge, label=label)
        axes.set_xlim(0, 1.15 * max(0.001, *(each.table_error for each in tried)))
        axes.set_ylim(0, 1.15 * max(0.001, limit, *(each.match_rate for each in tried)))
        axes.set(xlabel="Error in two-way tables", ylabel="Expected correct matches")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(PercentFormatter(1, decimals=1))

    figures = "; ".join(f"{each.label}: {each.match_rate:.2%} at an error of {each.table_error:.1%}" for each in tried)
    caption = "Risk against loss, for the leading recodings. One passes if its 95% interval stays under the limit too."
    return chart(draw, caption, f"Expected correct matches. {figures}.")
