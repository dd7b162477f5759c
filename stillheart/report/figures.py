"""Drawing what gadgets recorded."""

import io
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from stillheart.anatomy.segments import RINGS
from stillheart.chain.findings import Plot
from stillheart.export.stacks import stacks
from stillheart.mrd.messages import Image
from stillheart.report.views import Upright, heart_top

_COLOURS = ["#1f77b4", "#ff9f40", "#2ca02c", "#9467bd", "#8c564b", "#7f7f7f", "#bcbd22", "#17becf"]  # red is the accent
_STYLE = {
    "axes.prop_cycle": cycler(color=_COLOURS),
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_MOST_ROWS = 8
_ACCENT = "#d7301f"
PART_COLOURS = {"right": "#2f8fe0", "muscle": "#2ca02c", "left": "#e5402c"}
"""Of the labels 1, 2 and 3, in contours and curves alike."""
_HIGHLIGHTED = ("chosen", "rejected", "triggers", "template")


def plot_png(plot: Plot) -> bytes:
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure((5.2, 3.3), layout="constrained")
        _draw(plot, figure.subplots())
        return _png(figure)


def plots_png(plots: Sequence[Plot]) -> bytes:
    """In rows of three."""
    rows, columns = -(-len(plots) // 3), min(len(plots), 3)
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure((5.2 * columns, 4.4 * rows), layout="constrained")
        for place, plot in enumerate(plots, 1):
            _draw(plot, figure.add_subplot(rows, columns, place))
        return _png(figure)


def function_png(curves: Plot, thickness_mm: list[float] | None, thickening_percent: list[float] | None) -> bytes:
    """The volume curves, and any bull's-eyes of the wall."""
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure((9.6, 2.6), layout="constrained")
        _draw(replace(curves, title="Volumes"), axes := figure.add_subplot(1, 3, 1))
        axes.set_ylim(0)
        if thickness_mm and thickening_percent:
            _draw_bulls_eye(figure.add_subplot(1, 3, 2, polar=True), thickness_mm, "Wall at end-diastole, mm", 20)
            _draw_bulls_eye(figure.add_subplot(1, 3, 3, polar=True), thickening_percent, "Thickening, %", 120)
        return _png(figure, 170)


def _draw_bulls_eye(axes: Any, values: list[float], title: str, top: float) -> None:
    """As seen from the apex: the base outermost, the front at the top, and the septum on the left."""
    for ring, (first, count) in enumerate(RINGS):
        for n, value in enumerate(np.array(values[first : first + count], float)):
            turn, radius = np.pi / 2 + 2 * np.pi * n / count, 2.5 - ring
            colour = matplotlib.colormaps["YlGnBu"](np.clip(0.6 * value / top, 0, 0.6))
            axes.bar(turn, 1, 2 * np.pi / count, radius, color=colour, edgecolor="grey", linewidth=0.5)
            axes.text(turn, radius + 0.5, f"{value:.0f}".replace("nan", ""), ha="center", va="center", fontsize=8)
    axes.set(ylim=(0, 3.5), yticks=[], xticks=np.pi / 2 * np.arange(4), xticklabels=["lat.", "ant.", "sept.", "inf."])
    axes.set_title(title)
    axes.tick_params(pad=-1, labelsize=8)
    axes.grid(False)


def comparison_png(volumes: dict[str, Upright], views: dict[str, np.ndarray] | None = None) -> bytes:
    """A column of two sections for each volume, all through the last one's heart; then a row of 2D `views`."""
    place = list(volumes.values())[-1].brightest_place()
    with matplotlib.rc_context(_STYLE | {"font.size": 13}):  # type: ignore[arg-type]
        figure = Figure((2.9 * len(volumes), 5.9 + 2.5 * bool(views)), layout="constrained", facecolor="black")
        rows = figure.add_gridspec(2, height_ratios=[5.9, 2.5]) if views else figure.add_gridspec(1)
        columns = np.transpose(rows[0].subgridspec(2, len(volumes)).subplots(squeeze=False))
        for column, (name, volume) in zip(columns, volumes.items(), strict=True):
            _draw_sections(volume, place, column)
            column[0].set_title(name, color="white")
        if views:
            panels = np.ravel(rows[1].subgridspec(1, len(views)).subplots(squeeze=False))
            for axes, (name, pixels) in zip(panels, views.items(), strict=True):
                axes.imshow(pixels, "gray", vmin=0, vmax=heart_top(pixels), interpolation="lanczos")
                axes.set_title(name, color="white")
                axes.set_axis_off()
        return _png(figure)


def series_png(images: Iterable[Image]) -> bytes:
    """A row for each series: three sections through its first volume, or its one plane."""
    shown = stacks(image for image in images if image.head["set"] == 0)[:_MOST_ROWS]
    volumes = [Upright.of(stack.pixels[:1], stack.geometry) for stack in shown]
    columns = 3 if any(min(volume.pixels.shape[1:]) > 1 for volume in volumes) else 1
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure((2.8 * columns, 2.9 * len(shown)), layout="constrained", facecolor="black")
        places: dict[object, list[int]] = {}
        for row, stack, volume in zip(figure.subplots(len(shown), columns, squeeze=False), shown, volumes, strict=True):
            _draw_sections(volume, places.setdefault(volume.pixels.shape, volume.brightest_place()), row)
            row[0].set_title(stack.name, color="white", loc="left")
        return _png(figure)


def summary_pixels(volume: Upright, plots: Sequence[Plot], caption: str) -> np.ndarray:
    """Three sections and up to six plots as one grey (768, 768) picture, light on dark as consoles are."""
    with matplotlib.rc_context(_STYLE | {"font.size": 7}):  # type: ignore[arg-type]
        figure = Figure((7.68, 7.68), dpi=100, layout="constrained")
        rows = figure.subplots(3, 3)
        for axes in rows.ravel():
            axes.set_axis_off()
        _draw_sections(volume, volume.brightest_place(), rows[0], "gray_r")
        for axes, plot in zip(rows[1:].ravel(), plots, strict=False):
            axes.set_axis_on()
            _draw(plot, axes, "gray_r")
            axes.title.set_text(textwrap.fill(plot.title, 32))
        figure.suptitle(caption, fontsize=10)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        return 255 - np.asarray(canvas.buffer_rgba())[..., :3].mean(-1, dtype=np.float32)


def _draw_sections(volume: Upright, place: list[int], panels: Sequence[Axes], greys: str = "gray") -> None:
    for axes, (_, pixels, aspect) in zip(panels, volume.sections(place), strict=False):
        axes.imshow(pixels, greys, vmin=0, vmax=heart_top(volume.pixels[0]), aspect=aspect, interpolation="lanczos")
    for axes in panels:
        axes.set_axis_off()


def _draw(plot: Plot, axes: Axes, greys: str = "gray") -> None:
    if plot.picture is not None:
        shown = axes.imshow(
            plot.picture, "viridis" if plot.colour_label else greys, origin="lower", extent=plot.extent,
            aspect="auto" if plot.extent or plot.x_label else "equal",
        )  # fmt: skip
        if plot.colour_label:
            axes.figure.colorbar(shown, ax=axes, label=plot.colour_label)
        if plot.outline is not None and plot.outline.any():
            for label in np.unique(plot.outline[plot.outline > 0]):
                colour = list(PART_COLOURS.values())[(int(label) - 1) % 3] if plot.outline.max() > 1 else _ACCENT
                axes.contour(plot.outline == label, [0.5], colors=colour, linewidths=1, zorder=2 + int(label))
        if not plot.x_label:
            axes.set(xticks=[], yticks=[])
    for index, (name, spans) in enumerate(plot.spans.items()):
        for number, (start, stop) in enumerate(spans):
            axes.axvspan(start, stop, color=f"C{index + 1}", alpha=0.25, linewidth=0, label=None if number else name)
    for name, (x, y) in plot.lines.items():
        axes.plot(x, y, linewidth=1, label=name, color=_ACCENT if name in _HIGHLIGHTED else PART_COLOURS.get(name))
    for name, (x, y) in plot.points.items():
        highlighted = name.startswith(_HIGHLIGHTED)
        if len(x):
            size, opacity = (4 if len(x) < 400 else 2), (1 if highlighted else 0.5)
            ink, layer = (_ACCENT, 3) if highlighted else (None, 2)
            axes.plot(x, y, ".", markersize=size, alpha=opacity, label=name, color=ink, zorder=layer)
    axes.set(title=plot.title, xlabel=plot.x_label, ylabel=plot.y_label)
    if plot.logarithmic and any((y > 0).any() for _, y in plot.lines.values()):
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
    if axes.get_legend_handles_labels()[1]:
        axes.legend(loc="best" if plot.picture is None else "upper right", fontsize="small", framealpha=0.8)


def _png(figure: Figure, dpi: int = 100) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()
