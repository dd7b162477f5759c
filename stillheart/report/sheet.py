"""The report's first page: what a cardiologist reads."""

import base64
import io
from typing import Any

import numpy as np
from PIL import Image as Picture
from scipy import ndimage
from skimage import measure

from stillheart.chain.findings import Movie, Plot
from stillheart.report.contents import Contents
from stillheart.report.figures import PART_COLOURS, function_png
from stillheart.report.normal_ranges import NORMAL_RANGES

_ROWS = {
    "ejection_fraction_percent": ("Ejection fraction", "%"),
    "end_diastolic_ml": ("End-diastolic volume", "ml"),
    "end_systolic_ml": ("End-systolic volume", "ml"),
    "stroke_volume_ml": ("Stroke volume", "ml"),
    "output_l_per_min": ("Cardiac output", "l/min"),
    "mass_g": ("Mass", "g"),
}
_ARTERIES = ("RCA", "LM", "LAD", "LCX")
_LEAST_COLUMNS = 5


def sheet_of(contents: Contents) -> dict[str, Any] | None:
    """Return what sheet.html shows, or None if nothing was outlined or traced."""
    numbers = {name: value for step in contents.facts["steps"] for name, value in step["numbers"].items()}
    plots = {fields["title"]: Plot(**fields) for step in contents.plots for fields in step}
    arteries = [
        {"name": name, "length_mm": numbers[f"{name}_length_mm"],
         "picture": name in plots and _jpeg(plots[name].picture, is_a_plots=True)}
        for name in _ARTERIES if f"{name}_length_mm" in numbers
    ]  # fmt: skip
    if not (contents.movies or arteries):
        return None
    curves, walls = (
        plots.get("Volumes (estimate)"),
        [numbers.get(f"wall_{name}") for name in ("thickness_mm", "thickening_percent")],
    )
    movies = [Movie(**fields) for fields in contents.movies]
    return {
        "numbers": numbers, "rows": _rows(numbers, contents.facts["scan"]["sex"]) if movies else [],
        "arteries": arteries,
        "figure": curves and base64.b64encode(function_png(curves, *walls)).decode(), "colours": PART_COLOURS,
        "movies": list(map(_mosaic, movies)), "phases": movies and movies[0].phases,
        "frame_ms": movies and (movies[0].frame_ms if movies[0].frame_ms > 10 else 1000 / len(movies[0].pixels)),
    }  # fmt: skip


def _rows(numbers: dict[str, Any], sex: str) -> list[dict[str, Any]]:
    def cell(side: str, name: str) -> dict[str, str]:
        key, form = f"{side}_{name}", ".1f" if "output" in name else ".0f"
        ranges = dict(zip("FM", (f"{low}\N{EN DASH}{high}" for low, high in NORMAL_RANGES.get(key, ())), strict=False))
        is_withheld = ("mass" if "mass" in name and side == "left" else side * ("mass" not in name)) in numbers[
            "withheld"
        ]
        return {
            "value": format(numbers[key], form) if key in numbers else "withheld" * is_withheld,
            "interval": "\N{EN DASH}".join(format(end, form) for end in numbers["intervals"].get(key, ())),
            "normal": ranges.get(sex) or ", ".join(ranges.values()),
        }

    rows = []
    for name, (title, unit) in _ROWS.items():
        if "output" not in name or f"left_{name}" in numbers:
            rows.append({"title": f"{title}, {unit}", "cells": [cell("left", name), cell("right", name)]})
        if f"left_{name}_per_m2" in numbers:
            rows.append({"title": "", "cells": [cell(side, f"{name}_per_m2") for side in ("left", "right")]})
    return rows


def _mosaic(movie: Movie) -> dict[str, Any]:
    """Its planes side by side, in two rows if they are many: for each phase a picture, and each part's contours."""
    count, height, width = movie.pixels.shape[1:]
    columns = count if count == 1 else max(-(-count // 2), _LEAST_COLUMNS)

    def tiled(planes: np.ndarray) -> np.ndarray:
        padded = np.pad(planes, ((0, -count % columns), (0, 0), (0, 0)))
        return np.vstack([np.hstack(list(row)) for row in padded.reshape(-1, columns, height, width)])

    frames = [
        {"picture": _jpeg(tiled(pixels)), "paths": [_path(labels == 1), _path(labels >= 2), _path(labels == 3)]}
        for pixels, labels in zip(movie.pixels, map(tiled, movie.labels), strict=True)
    ]
    size = {"width": columns * width, "height": -(-count // columns) * height, "side": width}
    return {"title": movie.title, "frames": frames, "edges": movie.edges, **size}


def _path(mask: np.ndarray) -> str:
    """For SVG, in which a pixel's middle lies at a half."""
    lines = measure.find_contours(ndimage.gaussian_filter(mask.astype(np.float32), 0.9), 0.5)
    points = (measure.approximate_polygon(line, 0.15) + 0.5 for line in lines)
    return "".join("M" + " ".join(f"{x:.1f},{y:.1f}" for y, x in line) for line in points)


def _jpeg(pixels: Any, is_a_plots: bool = False) -> str:
    """A plot's picture has any scale, and row 0 at the bottom."""
    grey = (255 * pixels[::-1] / (pixels.max() or 1)).astype(np.uint8) if is_a_plots else pixels
    Picture.fromarray(grey).save(buffer := io.BytesIO(), "JPEG", quality=90)
    return base64.b64encode(buffer.getvalue()).decode()
