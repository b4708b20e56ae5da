"""What all charts share: colours that colour-blind readers can tell apart, one style, and the way into the page."""

import base64
import io
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.figure import Figure

# From the palette of Okabe and Ito.
BLUE, ORANGE, GREEN, VERMILION, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9"
GREY, INK = "#8a929b", "#1c2530"
RATIO_SHADES = ("#08306b", SKY, "#f2f2f2", "#f5c566", VERMILION)
"""For replicate weights from far below the full weight to far above it."""

WIDTH = 4.2
# The room around the axes, in points. That on the left is measured.
_POINTS, _RIGHT, _BOTTOM, _TOP, _LEGEND_ROW = 72, 13, 33, 7, 13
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
    "axes.titley": 1.0,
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
        figure = Figure(figsize=(WIDTH, height), dpi=_POINTS)
        axes = figure.add_subplot()
        draw(axes)
        image = _as_svg(figure)
    return Chart(f"data:image/svg+xml;base64,{base64.b64encode(image).decode()}", caption, alternative)


def _lay_out(figure: Figure) -> None:
    """Place the axes and the legend. Matplotlib's own layout engines take longer than the drawing."""
    (axes,), (width, height) = figure.axes, figure.bbox.size
    n_labels = len(axes.get_legend_handles_labels()[1])
    columns = 2 if n_labels == 4 else 3
    if n_labels:
        figure.legend(loc="upper center", ncols=columns, borderaxespad=0)
    top = _TOP + _LEGEND_ROW * math.ceil(n_labels / columns)
    figure.subplots_adjust(right=1 - _RIGHT / width, bottom=_BOTTOM / height, top=1 - top / height)
    labels = axes.yaxis.get_tightbbox(RendererSVG(width, height, io.StringIO()))
    figure.subplots_adjust(left=(axes.bbox.x0 - labels.x0 + 4) / width if labels else None)


def _as_svg(figure: Figure) -> bytes:
    _lay_out(figure)
    image = io.BytesIO()
    figure.savefig(image, format="svg", dpi=150, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return image.getvalue()


def short(label: object, most: int = 28) -> str:
    """Cut a label to fit beside an axis, without the control characters that SVG cannot hold."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(label))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2 - 1) :]}"
