"""What all charts share: colours that colour-blind readers can tell apart, one style, and the way into the page."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# From the palette of Okabe and Ito.
BLUE, ORANGE, GREEN, VERMILION, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9"
GREY, INK = "#8a929b", "#1c2530"

WIDTH = 4.2
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "font.sans-serif": ["Arial", "Liberation Sans", "Helvetica", "DejaVu Sans"],
    "svg.fonttype": "none",
    "svg.hashsalt": "sdcaudit",
    "text.parse_math": False,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e4e7eb",
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1.0,
}


@dataclass(frozen=True)
class Chart:
    """An image as a data address, with its `caption` and a text alternative that gives its main figures."""

    source: str
    caption: str
    alternative: str


def chart(draw: Callable[[Axes], object], caption: str, alternative: str, *, height: float = 3.2) -> Chart:
    """Draw on fresh axes. Whatever is given a label goes into a legend above them."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        # The browser draws the text, with fonts that have the letters which matplotlib's lack.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(WIDTH, height), layout="constrained")
        axes = figure.add_subplot()
        draw(axes)
        if n_labels := len(axes.get_legend_handles_labels()[1]):
            figure.legend(loc="outside upper center", ncols=2 if n_labels == 4 else min(n_labels, 3))
        image = _as_svg(figure)
    return Chart(f"data:image/svg+xml;base64,{base64.b64encode(image).decode()}", caption, alternative)


def _as_svg(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="svg", dpi=150, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return image.getvalue()


def short(label: object, most: int = 28) -> str:
    """Cut a label to fit beside an axis, without the control characters that SVG cannot hold."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(label))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2 - 1) :]}"
