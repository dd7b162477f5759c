"""A figure for a paper: the same planes of several volumes, and their differences from the first."""

import io
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from stillheart.export.display import letters_of
from stillheart.report.views import Upright, heart_top

_PANEL_INCHES, _BAR_MM = 1.75, 50
_DIFFERENCE_SHARE = 0.3  # of white
_STYLE = {"font.size": 8, "text.parse_math": False, "pdf.fonttype": 42}


def comparison_figure(volumes: dict[str, Upright], place: list[int], kind: str) -> bytes:
    """Return a PNG or a PDF. All lie on one grid, and each is scaled to fit the first about the middle."""
    reference = next(iter(volumes.values()))
    middle, top = tuple(slice(n // 4, n - n // 4) for n in reference.pixels.shape), heart_top(reference.pixels[0])
    rows = 2 * (1 + (len(volumes) > 1))
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure((_PANEL_INCHES * len(volumes) + 0.3, _PANEL_INCHES * rows + 0.3), layout="compressed")
        panels = figure.subplots(rows, len(volumes), squeeze=False)
        for column, (name, volume) in zip(panels.T, volumes.items(), strict=True):
            own = volume.pixels[middle].astype(float)
            scale = np.vdot(own, reference.pixels[middle]) / (np.vdot(own, own) or 1)
            column[0].set_title(name)
            for axis in range(2):
                pixels, first = (np.take(one.pixels[0], place[axis], axis) for one in (volume, reference))
                extent = (0, *(np.delete(volume.voxel_mm, axis) * pixels.shape)[::-1], 0)
                column[axis].imshow(scale * pixels, "gray", vmin=0, vmax=top, extent=extent, interpolation="lanczos")
                if volume is reference:
                    _label(column[axis], volume, axis)
                    continue
                limits = {"vmin": -100 * _DIFFERENCE_SHARE, "vmax": 100 * _DIFFERENCE_SHARE}
                shown = column[2 + axis].imshow(100 * (scale * pixels - first) / top, "RdBu_r", extent=extent, **limits)
        for axes in panels.ravel():
            axes.set_axis_off()
        for axes in panels[2:3, 0]:
            figure.colorbar(shown, axes.inset_axes((0.6, 0, 0.08, 1)), label="Difference, % of white", location="left")
        figure.savefig(buffer := io.BytesIO(), format=kind, dpi=300)
    return buffer.getvalue()


def _label(axes: Any, volume: Upright, axis: int) -> None:
    down, right = np.delete(volume.directions, axis, 0)
    style = {"color": "yellow", "ha": "center", "va": "center", "transform": axes.transAxes}
    for way, at in ((-right, (0.05, 0.5)), (right, (0.95, 0.5)), (-down, (0.5, 0.95)), (down, (0.5, 0.05))):
        axes.text(*at, letters_of(way), **style)
    share = _BAR_MM / axes.get_xlim()[1]
    axes.plot([0.05, 0.05 + share], [0.05, 0.05], color="yellow", transform=axes.transAxes)
    axes.text(0.05 + share / 2, 0.11, f"{_BAR_MM} mm", **style)
