"""What every plot shares: the axes, a colour-blind safe style, and labels that stay text."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any

from pdtransport.errors import TransportError
from pdtransport.report.plots.fonts import families_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

# Okabe and Ito's colours. Each series also has its own marker and line, for print in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_NEUTRALS = ("#000000", "#949494", "#5C5346", "#BBB3A4")
_MARKERS = "os^DvPX*"
_LINES = ("-", "--", "-.", ":")
GREY = "#666666"
SIZE = 9  # of small text, in points
POINTS = 72  # in an inch
CROWDED = 25  # rows, beyond which they are drawn closer and smaller
LONGEST_LABEL = 60  # characters of a row's label
_XLABEL_WIDTH = 70  # characters on a line of the horizontal axis's label
_LEGEND_WIDTH = 64  # characters that fit above the axes
_LEGEND_ROOM = 5.4  # inches that a figure of ours has for its axes, beside its labels
_MOST_COLUMNS = 4  # of a legend


class MissingMatplotlibError(TransportError, ImportError):
    """Plots need the optional matplotlib."""


def colour(i: int) -> str:
    return _COLOURS[i % len(_COLOURS)]


def neutral(i: int) -> str:
    """A shade without colour, for what is not the user's own."""
    return _NEUTRALS[i % len(_NEUTRALS)]


def marker(i: int) -> Any:
    return _MARKERS[i % len(_MARKERS)]


def line(i: int) -> Any:
    return _LINES[i % len(_LINES)]


def _pyplot() -> ModuleType:
    """The module, or an error that says how to install it."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise MissingMatplotlibError(
            "Plots need matplotlib. Install it with: pip install matplotlib"
        ) from error
    return plt


def axes(ax: Axes | None, height: float = 4.0, width: float = 7.0) -> Axes:
    """The caller's axes, or else those of a new figure of this size in inches."""
    if ax is not None:
        return ax
    new: Axes = _pyplot().subplots(figsize=(width, height), layout="constrained")[1]
    return new


def width(text: str) -> float:
    """About how wide a line of text is, in points, when it is bold."""
    _pyplot()  # a figure is measured before it is made
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(family=families_for(text), size=SIZE, weight="bold")
    return 0.95 * text_to_path.get_text_width_height_descent(text, font, False)[0] if text else 0


def label_room(labels: Sequence[str]) -> float:
    """The inches that ``label_rows`` needs for the longest of these labels."""
    return width(short(max(labels, key=len), LONGEST_LABEL)) / POINTS


def label_rows(ax: Axes, labels: Sequence[str]) -> None:
    """Name the rows 0, 1, ... from the top."""
    shown = [short(label, LONGEST_LABEL) for label in labels]
    ax.set_yticks(range(len(labels)), shown, fontsize=8 if len(labels) > CROWDED else None)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)


def key(label: str, shape: Any, edge: str, fill: str) -> Any:
    """A legend entry that stands for several series."""
    from matplotlib.lines import Line2D

    return Line2D([], [], linestyle="", marker=shape, color=edge, markerfacecolor=fill, label=label)


def line_key(label: str, style: Any) -> Any:
    """A legend entry that stands for the lines of one style, whatever their colours."""
    from matplotlib.lines import Line2D

    return Line2D([], [], linestyle=style, color=GREY, label=label)


def band_key(label: str) -> Any:
    """A legend entry that stands for the shaded bands, whatever their colours."""
    from matplotlib.patches import Patch

    return Patch(color=GREY, alpha=0.2, linewidth=0, label=label)


def write(
    ax: Axes, text: str, at: tuple[Any, Any], system: Any, shift: Any = (0, 0), **style: Any
) -> Any:
    """Text at a point, shifted by some typographic points. It may lie outside the axes."""
    style = {"fontsize": SIZE, "va": "center", "parse_math": False, **style}
    style["fontfamily"] = families_for(text)
    return ax.annotate(text, at, shift, system, "offset points", annotation_clip=False, **style)


def numbers_below(
    ax: Axes, title: str, names: Sequence[str], shades: Sequence[str], x: Any, rows: Any
) -> None:
    """A table under the horizontal axis: a row for each name, in its shade; a column at each x."""
    write(ax, title, (0, 0), "axes fraction", (-8, -44), ha="left", fontweight="bold")
    for i, (name, shade, row) in enumerate(zip(names, shades, rows, strict=True)):
        down = -57 - 13 * i
        write(ax, short(name), (0, 0), "axes fraction", (-18, down), ha="right", color=shade)
        for place, count in zip(x, row, strict=True):
            write(ax, f"{count:,}", (place, 0), ("data", "axes fraction"), (0, down), ha="center")


def short(label: str, most: int = 45) -> str:
    """The label on one line, with its middle left out if it is over ``most`` characters."""
    return (
        " ".join(label.split()) if len(label) <= most else f"{label[: most - 21]}...{label[-18:]}"
    )


def plain_log_axis(axis: Any) -> None:
    """Ticks such as 0.5, 1, 2 in place of powers of ten."""
    from matplotlib import ticker

    low, high = sorted(axis.get_view_interval())
    if high < 4 * low:
        axis.set_major_locator(ticker.MaxNLocator(7, steps=(1, 2, 2.5, 5, 10)))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,)))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_locator(ticker.NullLocator())


def below_label(xlabel: str) -> float:
    """The points below the axes at which text clears the ticks and this label of the axis."""
    return 28 + 12 * len(textwrap.wrap(xlabel, _XLABEL_WIDTH))


def percent_axis(axis: Any) -> None:
    """Shares, shown times 100."""
    axis.set_major_formatter(lambda value, _: f"{round(100 * value, 10):zg}")


def finish(
    ax: Axes,
    xlabel: str,
    ylabel: str = "",
    keys: Sequence[Any] = (),
    *,
    title: str = "",
    drop: float | None = None,
) -> Axes:
    """Label the axes, and add a legend of ``keys`` if there are several, under any ``title``.

    The legend stands above the axes, or else ``drop`` points below them.
    """
    ax.set_xlabel(textwrap.fill(xlabel, _XLABEL_WIDTH))
    ax.set_ylabel(textwrap.fill(ylabel, 45))
    ax.spines[["top", "right"]].set_visible(False)
    texts = [ax.xaxis.label, ax.yaxis.label]
    if ax.get_yscale() == "linear":
        texts += ax.get_yticklabels()
    for text in texts:
        _set_literally(text, text.get_text())
    if len(keys) > 1:
        _add_legend(ax, keys, title, drop)
    return ax


def _set_literally(text: Text, words: str) -> None:
    """Make a text show these words as they stand, in fonts that have their characters."""
    text.set(text=words, parse_math=False, fontfamily=families_for(words))


def _add_legend(ax: Axes, keys: Sequence[Any], title: str, drop: float | None) -> None:
    """Add the legend: below the axes in one column, or above in as many as are no wider."""
    labels = [textwrap.fill(str(handle.get_label()), _LEGEND_WIDTH) for handle in keys]
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1)}
    if drop is not None:
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": drop / SIZE}
    for columns in range(min(len(keys), _MOST_COLUMNS) if drop is None else 1, 0, -1):
        # Matplotlib leaves out a label that starts with an underscore, so labels are set later.
        legend = ax.legend(
            keys,
            ["key"] * len(keys),
            title_fontproperties={"size": SIZE, "weight": "bold"},
            alignment="left",
            frameon=False,
            fontsize=SIZE,
            ncols=columns,
            columnspacing=1.0,
            handletextpad=0.5,
            **place,
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            _set_literally(text, label)
        if legend.get_window_extent().width <= min(ax.bbox.width, _LEGEND_ROOM * ax.figure.dpi):
            break
    legend.set_title(textwrap.fill(title, _LEGEND_WIDTH))
    _set_literally(legend.get_title(), legend.get_title().get_text())
