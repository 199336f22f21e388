"""What all figures share: their colours, their size, and that text is never read as markup."""

import gc
import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from matplotlib.transforms import ScaledTranslation
from PIL import Image

from qrbench.display.text import plain

WIDTH = 9.0  # inches
_DPI = 120
_GC_THRESHOLD = 200_000  # new objects between garbage collections, while figures are drawn
_LETTER = 0.074  # inches for a letter of a label
_ABOVE = 0.27  # inches for a title
_BELOW = 0.47  # inches for an x axis
_NEARLY_WHITE = 252  # of 255
_LONGEST_LABEL = 40  # letters
_NARROW_RATIO = 60  # A log axis that spans less than this factor has ticks at 2 and 5 too.
GREY = "#777777"

# Okabe and Ito's colours and Paul Tol's, which were designed for colour-blind readers. There are more
# methods than colours that anyone can tell apart, so a marker or a written label always goes with one.
COLOURS = {
    "auto": "#000000",
    "process": "#000000",
    "interior": "#0072B2",
    "simplex": "#999933",
    "smoothing": "#CC6677",
    "mm": "#56B4E9",
    "gradient": "#E69F00",
    "boost": "#D55E00",
    "svm": "#CC79A7",
    "forest": "#009E73",
    "additive": "#004488",
    "newton": "#332288",
    "drqr": "#882255",
    "composite": "#44AA99",
    "r-quantreg": "#117733",
    "pyqreg": "#EE7733",
    "pinball": "#AA4499",
    "lightgbm": "#6699CC",
    "xgboost": "#997700",
    "sklearn-boost": "#EE3377",
}
SPARE_COLOURS = ("#004488", "#994455", "#009988", "#6699CC", "#997700", "#EE3377")
_SETTINGS: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,  # or each title would measure its axes' labels, to keep clear of them
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E8E8E8",
    "legend.frameon": False,
    "pdf.fonttype": 42,
}


@dataclass(frozen=True)
class Chart:
    """`name` becomes part of a file name."""

    name: str
    caption: str
    figure: Figure

    def encoded(self, form: str) -> bytes:
        buffer = io.BytesIO()
        self._lay_out()
        self.figure.savefig(buffer, format=form, dpi=_DPI)
        return buffer.getvalue()

    def small_png(self) -> bytes:
        """Encode as a PNG with a palette, which takes a third of the room and less time."""
        buffer = io.BytesIO()
        canvas = FigureCanvasAgg(self.figure)
        self.figure.set_dpi(_DPI)
        self._lay_out()
        canvas.draw()
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        image = image.quantize(method=Image.Quantize.FASTOCTREE)
        # Quantising turns white slightly grey, which this undoes.
        palette = image.getpalette() or []
        image.putpalette([255 if level > _NEARLY_WHITE else level for level in palette])
        image.save(buffer, "png")
        return buffer.getvalue()

    def _lay_out(self) -> None:
        """A layout engine measures every label twice over. Margins from the labels' lengths cost next to nothing."""
        figure = self.figure
        if figure.get_layout_engine() is not None:
            return
        spec: Any = figure.axes[0].get_subplotspec()
        rows, columns = spec.get_geometry()[:2]
        width, height = figure.get_size_inches()
        sides = [_label_room(axes) for axes in figure.axes]
        left = max(sides[::columns])
        inner_sides = [side for at, side in enumerate(sides) if at % columns != 0]
        between = 0.22 + max(inner_sides, default=0)
        # The labels are placed by hand, or each would measure the ticks' labels again.
        inches = figure.dpi_scale_trans
        for axes, side in zip(figure.axes, sides, strict=True):
            axes.xaxis.set_label_coords(0.5, 0, axes.transAxes + ScaledTranslation(0, -0.28, inches))
            axes.yaxis.set_label_coords(0, 0.5, axes.transAxes + ScaledTranslation(0.17 - side, 0, inches))
        lengths = [len(text.get_text()) for box in figure.legends for text in box.get_texts()]
        right = 0.55 + _LETTER * max(lengths) if lengths else 0.45
        figure.subplots_adjust(
            left=(left + 0.08) / width,
            right=1 - right / width,
            top=1 - _ABOVE / height,
            bottom=_BELOW / height,
            wspace=between * columns / max(width - left - right - between * (columns - 1), 1.0),
            hspace=(_ABOVE + _BELOW) / max(height / rows - _ABOVE - _BELOW, 0.2),
        )


def _label_room(axes: Any) -> float:
    """The inches that the y axis's labels need."""
    axis = axes.yaxis
    room = 0.24 if axis.get_label_text() else 0.0
    if axis.get_tick_params().get("labelleft", True):
        labels = axis.get_major_formatter().format_ticks(axis.get_majorticklocs())
        if labels:
            room += 0.1 + _LETTER * max(map(len, labels))
    return room


def colour_of(method: str) -> str:
    return COLOURS.get(method, SPARE_COLOURS[0])


@contextmanager
def drawing() -> Iterator[None]:
    """Make and save figures inside this. They are so many small objects that collecting them is put off."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_GC_THRESHOLD)
    try:
        with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            yield
    finally:
        gc.set_threshold(*thresholds)


def grid(
    rows: int, columns: int, height: float, measured: bool = False, **sharing: Any
) -> tuple[Figure, Any]:
    """A figure and its axes, as a two-dimensional array. `height` is that of one row.

    It is laid out when it is saved as a `Chart`, or if `measured` by matplotlib, which can fit any labels.
    """
    figure = Figure(figsize=(WIDTH, rows * height), layout="constrained" if measured else None)
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def short(text: str) -> str:
    if len(text) > _LONGEST_LABEL:
        return textwrap.shorten(plain(text), _LONGEST_LABEL, placeholder="…")
    return plain(text)


def legend(figure: Figure, looks: dict[str, dict[str, Any]]) -> None:
    handles = [Line2D([], [], linestyle="none", **look) for look in looks.values()]
    place: Any = "upper right" if figure.get_layout_engine() is None else "outside right upper"
    figure.legend(handles, [f" {short(label)}" for label in looks], loc=place, handletextpad=0.1)


def logarithmic(axes: Any, which: str) -> None:
    """A log scale with plain numbers on it. The default labels are markup, which is turned off here."""
    for name in which:
        getattr(axes, f"set_{name}scale")("log")
        axis = getattr(axes, f"{name}axis")
        low, high = sorted(axis.get_data_interval())
        if high < _NARROW_RATIO * low:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=12))
        else:
            axis.set_major_locator(LogLocator(subs=(1,), numticks=6))
        axis.set_major_formatter(FuncFormatter(_plain_number))
        axis.set_minor_locator(NullLocator())


def _plain_number(value: float, position: int | None) -> str:
    return f"{value:,.0f}" if value >= 1 else f"{value:g}"
