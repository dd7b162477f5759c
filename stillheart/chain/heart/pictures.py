"""The outlines on their images, for a reader to check."""

from collections.abc import Iterator

import numpy as np

from stillheart.anatomy.axes import Axes
from stillheart.anatomy.frame import Frame
from stillheart.anatomy.outlines import Outlines
from stillheart.anatomy.parts import Part
from stillheart.anatomy.stack_ends import base_last
from stillheart.chain.findings import Movie, Plot
from stillheart.compute import in_parallel
from stillheart.export.display import letters_of
from stillheart.export.reformat import planes
from stillheart.export.shading import shading_of
from stillheart.mrd.geometry import Geometry

_VOLUME_SLICES, _PIXELS = 10, 112
_BLOOD_GREY = 185  # of 255


def frame_of(geometry: Geometry) -> Frame:
    """Return an image's voxels as the anatomy package describes them."""
    return Frame(geometry.shape, geometry.position_mm, (geometry.directions * geometry.voxel_mm[:, None])[::-1])


def movies(
    cine: list[np.ndarray], frame: Frame, outlines: Outlines, axes: Axes | None, phases: tuple[int, int],
    frame_ms: float, is_oriented: bool,
) -> Iterator[Movie]:  # fmt: skip
    """The short-axis slices from the base to the apex, and then the long-axis views, all without the coils' shading."""
    views, shading = {"Short axis": _short_axis(outlines)}, shading_of(cine[phases[0]], frame.voxel_mm)
    for name, normal in axes.long_axis_normals().items() if axes else ():
        assert axes is not None
        length_mm = float(np.linalg.norm(axes.valve_mm - axes.apex_mm))
        middle_mm = axes.apex_mm + length_mm * (0.6 * axes.up + 0.15 * (name != "2CH") * axes.to_right_ventricle)
        middle_mm -= ((middle_mm - axes.valve_mm) @ normal) * normal
        views[name] = frame_of(planes(middle_mm, normal, 1.75 * length_mm, 1.75 * length_mm / _PIXELS, 1))
    blood = 0.0
    for title, view in views.items():

        def cut(phase: int, view: Frame = view) -> np.ndarray:
            is_between_slices = outlines.is_stack and view.shape[0] == 1
            return np.array([view.sampled(cine[phase], frame), outlines.on(view, phase, smooth=is_between_slices)])

        pixels, labels = np.swapaxes(in_parallel(cut, range(len(cine))), 0, 1)
        pixels /= view.sampled(shading, frame).clip(0.1)
        blood = blood or float(np.percentile(np.r_[pixels[labels == Part.LEFT_VENTRICLE], 0], 75)) or 1
        down, right = view.steps_mm[1:] / view.voxel_mm[1:, None]
        edges = tuple(map(letters_of, (-right, right, -down, down))) if is_oriented else ()
        grey = (pixels * (_BLOOD_GREY / blood)).clip(0, 255).astype(np.uint8)
        yield Movie(title, grey, labels.astype(np.uint8), edges, frame_ms, phases)


def _short_axis(outlines: Outlines) -> Frame:
    """A stack's own slices, with one more at each end, or some of a volume's."""
    frame, places = outlines.frame, np.argwhere(outlines.labels.any(0))
    low, high = max(places[:, 0].min() - 1, 0), min(places[:, 0].max() + 1, frame.shape[0] - 1)
    count = int(high - low + 1) if outlines.is_stack else _VOLUME_SLICES
    step = (high - low) / max(count - 1, 1) * (-1 if base_last(outlines.labels).strides[1] > 0 else 1)
    middle = np.r_[(low if step > 0 else high) + step * (count // 2), (places.min(0) + places.max(0))[1:] / 2]
    side_mm = 1.15 * float((np.ptp(places, axis=0) * frame.voxel_mm)[1:].max()) + 4
    normal = np.cross(*frame.steps_mm[1:] / frame.voxel_mm[1:, None])
    in_plane = frame_of(planes(frame.to_patient(middle), normal, side_mm, side_mm / _PIXELS, 1))
    steps_mm = np.vstack([(step or 1) * frame.steps_mm[0], in_plane.steps_mm[1:]])
    return Frame((count, *in_plane.shape[1:]), in_plane.centre_mm, steps_mm)


def contours(movie: Movie) -> Iterator[Plot]:
    """Its planes in rows of four, at end-diastole and at end-systole."""

    def tiled(values: np.ndarray) -> np.ndarray:
        padded = np.pad(values, ((0, -len(values) % 4), (0, 0), (0, 0)))
        return np.vstack([np.hstack(list(row)) for row in padded.reshape(-1, 4, *values.shape[1:])])[::-1]

    for name, phase in zip(("end-diastole", "end-systole"), dict.fromkeys(movie.phases), strict=False):
        yield Plot(f"Contours at {name}", picture=tiled(movie.pixels[phase]), outline=tiled(movie.labels[phase]))
