"""Every masking method on the same real files: what it hides, and what it costs."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from benchmarks.common import ROOT, markdown_table, write_report
from benchmarks.maskings import Survey, outsiders_exposure, surveys
from sdcaudit.report.charts.canvas import BLUE, GREEN, GREY, ORANGE

Masking = list[dict[str, Any]]
SWAP, COMBINE = {"method": "balanced-swap", "rate": 0.6}, {"method": "combine"}
MAIN: dict[str, Masking] = {
    "none": [{"method": "none"}],
    "combine": [COMBINE],
    "balanced-swap 0.6": [SWAP],
    "blind": [{"method": "blind"}],
}
OTHERS: dict[str, Masking] = {
    "balanced-swap 0.3": [SWAP | {"rate": 0.3}],
    "balanced-swap 0.6, then combine": [SWAP, COMBINE],
    **{f"{method} 0.3": [{"method": method, "rate": 0.3}] for method in ("match-swap", "sequential-swap")},
    **{method: [{"method": method}] for method in ("split", "recombine", "noise")},
}
COLOURS = {"none": GREY, "combine": GREEN, "balanced-swap 0.6": ORANGE, "blind": BLUE}
PANELS = {
    "Weights": "What outsiders get from the weights",
    "Domain means": "Error in SEs of domain means",
    "Other subgroups": "Error in SEs of other subgroup means",
}


def measure(survey: Survey, masking: Masking) -> dict[str, Any]:
    look = survey.examine(*masking)
    table = look.precision().table.dropna(subset="se_ratio")
    is_probe, is_whole = table["statistic"].str.contains(" where | in a random "), table["domain"] == "all"

    def error(rows: pd.Series) -> float:
        return float(np.sqrt(np.mean((table.loc[rows, "se_ratio"] - 1) ** 2)))

    others = is_probe & is_whole & ~table["steered"]
    stripped = [each.figures["data_alone"] for each in look.attack().findings if each.intruder == "stripping"]
    return {
        "Weights": outsiders_exposure(look),
        "Outsiders": look.attack().outsider_exposure,
        "Insiders": look.attack().insider_exposure,
        "Means": error(~is_probe & is_whole),
        "Domain means": error(~is_probe & ~is_whole),
        "Other subgroups": error(others),
        "Their bias": table.loc[others, "se_ratio"].mean() - 1,
        "df": look.release.replicates.df,
        "Replicates": look.release.replicates.n_replicates,
        "Data alone": stripped[0] if stripped else np.nan,
    }


def draw(table: pd.DataFrame) -> None:
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    files = list(table["File"].unique())
    for axes, (column, title) in zip(figure.subplots(1, len(PANELS), sharey=True), PANELS.items(), strict=True):
        for place, (name, colour) in enumerate(COLOURS.items()):
            values = table.loc[table["Masking"] == name, column]
            bars = axes.barh(np.arange(len(files)) + 0.2 * (place - 1.5), values, 0.18, color=colour, label=name)
            axes.bar_label(bars, [f"{value:.0%}" for value in values], padding=2, fontsize=8)
        axes.set_title(title, fontsize=10, loc="left")
        axes.set_yticks(range(len(files)), files)
        axes.set(
            ylim=(len(files) - 0.5, -0.5), xlim=(0, 1.15 * table.loc[table["Masking"].isin(COLOURS), column].max())
        )
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=len(COLOURS), frameon=False)
    figure.savefig(ROOT / "reports" / "masking_comparison.png", dpi=110)


def main() -> None:
    table = pd.DataFrame(
        {"File": survey.name, "Masking": name, **measure(survey, masking)}
        for survey in surveys()
        for name, masking in (MAIN | OTHERS if survey.name == "nhis_large" else MAIN).items()
    )
    draw(table)
    alone = table.pop("Data alone")[table["Masking"] == "blind"]
    write_report(
        "masking_comparison",
        "The masking methods side by side",
        "![Bars of exposure and of error in standard errors, for four maskings on three files. The table has the "
        "figures.](masking_comparison.png)",
        "nhanes2017_wide has 30 PSUs and about 160 columns, nhis_large 150 and 14, and nhis2024_adult 662 and 13. "
        "Ids are dropped. Each masking is drawn once with its defaults, given one domain column (ethnic group, "
        "Hispanic origin and age group), and audited. Pseudo-PSUs are released as Fay weights.",
        "Exposure runs from 0 (chance) to 1 (every PSU recovered). **Weights** is that of the strongest outsider, "
        "from the replicate weights. **Outsiders** also counts what the released columns add, and **Insiders** are "
        "told part of the truth. With no weights at all, grouping by the data reaches "
        f"{', '.join(f'{value:.3f}' for value in alone)} on the three files.",
        "The errors are the root mean square of (released SE / true design's SE − 1), for the **means** of all "
        "variables, for these in the **domains**, and for means in **other subgroups**, which no method steers. The "
        "true design's SE is itself off by about 1/√(2 df), so [coverage](blind_replicates.md) is the fairer test "
        "of the last. Blind replicates leave a figure with under 20 cases inexact on purpose, and the domain means of "
        "nhanes2017_wide include many.",
        markdown_table(table),
    )


if __name__ == "__main__":
    main()
