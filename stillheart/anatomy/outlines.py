"""Both ventricles and the left one's muscle through the beat, in a short-axis stack or a volume."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from stillheart.anatomy.chambers import Chambers, find_chambers, look
from stillheart.anatomy.frame import Frame, largest_piece
from stillheart.anatomy.networks import SIDE_STEP, SLICE_PIXEL_MM, slice_probabilities
from stillheart.anatomy.parts import Part
from stillheart.anatomy.valves import LEFT, RIGHT, Valves
from stillheart.compute import in_parallel

THICK_SLICE_MM = 4.5
_STACK_SIDE, _VOLUME_SIDE, _WIDEST = 112, 80, 224
_VOLUME_SLICE_MM = 6.0  # the outline changes slowly along the axis, except at the base, where `Chambers` decides
_BASE_MM = 9.0
_SMALL_ML = 70.0  # of the left ventricle with its muscle, below which the heart is enlarged to an adult's
_LEAST_ML = 3.0  # a newborn's has twice this
# Experts count a basal slice as ventricle if muscle lines half of its blood, and the model takes some atrial wall for
# muscle. Between these shares the valve plane cuts the slice, and it counts in part.
_ENCLOSED = (0.4, 0.8)
_FLIPS: list[tuple[int, ...]] = [(), (-1, -2), (-1,), (-2,)]


@dataclass
class Outlines:
    labels: np.ndarray
    """(phase, z, y, x) of the first four `Part`s, uint8, in short-axis slices."""
    frame: Frame
    passes_ml: np.ndarray
    """(pass, 2, 3): the three parts' volumes in the fullest and the emptiest phase, by each flipped pass alone."""
    chambers: Chambers | None = None
    """Of a volume's first phase."""
    is_cut_off: bool = False
    """Whether the left ventricle reaches beyond the image."""
    counted_ml: np.ndarray | None = None
    """`volumes_ml`, where a thick basal slice counts in part, which labels cannot show."""
    agreement: float = 1.0
    """The share of the left ventricle's blood and muscle that all passes draw, in the worse of those two phases."""

    @property
    def volumes_ml(self) -> np.ndarray:
        """(phase, 3): right ventricle, muscle and left ventricle."""
        if self.counted_ml is not None:
            return self.counted_ml
        return np.array([_sizes(labels) for labels in self.labels]) * self.frame.voxel_ml

    def on(self, frame: Frame, phase: int, smooth: bool = True) -> np.ndarray:
        """The labels of one phase at another frame's voxels."""
        labels, result = self.labels[phase], np.zeros(frame.shape, np.uint8)
        if labels.any():
            box = frame.box_around(self.frame.to_patient(np.argwhere(labels)[::7]), 2 * self.frame.voxel_mm.max())
            near = frame.part(box)
            if smooth:
                result[box] = np.argmax([near.sampled((labels == n).astype("f4"), self.frame) for n in range(4)], 0)
            else:
                result[box] = near.sampled(labels, self.frame, 0)
        return result


def outline(
    cine: np.ndarray | list[np.ndarray], frame: Frame, seed_mm: np.ndarray | None = None, model: str = "",
    is_oriented: bool = True,
) -> Outlines | None:  # fmt: skip
    """For bright-blood magnitudes (phase, z, y, x). None if there is no heart.

    Slices over `THICK_SLICE_MM` apart are taken as a short-axis stack. `model` names a slice network of one's own.
    """
    is_stack = frame.shape[0] < 12 or frame.voxel_mm[0] > max(THICK_SLICE_MM, 2 * frame.voxel_mm[1:].max())
    found = _of_stack(cine, frame, seed_mm, model) if is_stack else _of_volume(cine, frame, seed_mm, model, is_oriented)
    return found if found and found.volumes_ml.max(0)[1:].min() > _LEAST_ML else None


def _of_stack(
    cine: np.ndarray | list[np.ndarray], frame: Frame, seed_mm: np.ndarray | None, model: str
) -> Outlines | None:
    def slices(centre_mm: np.ndarray, sides: tuple[int, ...], scale: float) -> Frame:
        """In the stack's own planes."""
        across = frame.steps_mm[1:] / frame.voxel_mm[1:, None] * SLICE_PIXEL_MM * scale
        middle = np.r_[frame.shape[0] // 2, frame.to_indices(centre_mm)[1:]]
        return Frame((frame.shape[0], *sides), frame.to_patient(middle), np.vstack([frame.steps_mm[0], across]))

    def images(phase: int, at: Frame) -> np.ndarray:
        return at.sampled(*frame.averaged(cine[phase], float(at.voxel_mm[1])))

    fov_mm = frame.voxel_mm[1:] * frame.shape[1:]
    scale = min(float(fov_mm.max()) / 220, 1)
    sides = np.ceil(fov_mm / (scale * SLICE_PIXEL_MM * SIDE_STEP)).astype(int) * SIDE_STEP
    whole = slices(frame.centre_mm, tuple(sides.clip(SIDE_STEP, _WIDEST).tolist()), scale)
    first = _cleaned(slice_probabilities(images(0, whole), model).argmax(-1), whole, seed_mm)
    if not (first == Part.LEFT_VENTRICLE).any():
        return None
    left_ml = _sizes(first)[1:].sum() * whole.voxel_ml
    is_whole = len(first) * frame.voxel_mm[0] > 50
    scale = float(np.cbrt(left_ml / (2.5 * _SMALL_ML)).clip(0.4)) if left_ml < _SMALL_ML and is_whole else 1
    near = slices(whole.middle_of(first > 0), (_STACK_SIDE,) * 2, scale)
    fine = slices(near.centre_mm, (2 * _STACK_SIDE,) * 2, scale / 2)

    seed_mm = whole.middle_of(first == Part.LEFT_VENTRICLE)  # the same ventricle in every phase

    labels, sizes, passes, agreements = [], [], [], []
    for phase in range(len(cine)):
        probabilities = _passes(images(phase, near), model, _FLIPS)
        labels.append(_cleaned(_doubled(_doubled(np.mean(probabilities, 0), 1), 2).argmax(-1), fine, seed_mm))
        sizes.append(_by_experts_rules(labels[-1]) * fine.voxel_ml)
        agreements.append(_agreement(np.argmax(probabilities, -1)))
        passes.append([_by_experts_rules(_cleaned(own.argmax(-1), near, seed_mm)) for own in probabilities])
    ends = [np.argmax(sizes, 0)[2], np.argmin(sizes, 0)[2]]
    areas = (labels[ends[0]] == Part.LEFT_VENTRICLE).sum((1, 2))
    passes_ml, is_cut_off = (
        np.array(passes)[ends].swapaxes(0, 1) * near.voxel_ml,
        areas[[0, -1]].min() > 0.65 * areas.max(),
    )
    return Outlines(
        np.array(labels), fine, passes_ml, None, bool(is_cut_off), np.array(sizes), min(np.take(agreements, ends))
    )


def _of_volume(
    cine: np.ndarray | list[np.ndarray], frame: Frame, seed_mm: np.ndarray | None, model: str, is_oriented: bool
) -> Outlines | None:
    if (chambers := find_chambers(cine[0], frame, seed_mm, is_oriented)) is None:
        return None
    (apex_mm, valve_mm), scale = chambers.long_axis_mm(), chambers.scale
    length_mm = float(np.linalg.norm(valve_mm - apex_mm))
    up = (valve_mm - apex_mm) / length_mm
    across = np.linalg.svd(up[None])[2][1:] * SLICE_PIXEL_MM * scale
    middle_mm = chambers.frame.middle_of(chambers.mask(Part.RIGHT_VENTRICLE, Part.MUSCLE, Part.LEFT_VENTRICLE))
    middle_mm += (((apex_mm + valve_mm) / 2 - middle_mm) @ up + 5 * scale) * up
    count = 2 * int((length_mm / scale + 30) / _VOLUME_SLICE_MM / 2) + 1
    slices = Frame((count, _VOLUME_SIDE, _VOLUME_SIDE), middle_mm, np.vstack([_VOLUME_SLICE_MM * scale * up, across]))
    fine = Frame(
        (2 * count, *slices.shape[1:]),
        slices.to_patient(np.array([count / 2, *[_VOLUME_SIDE // 2] * 2])),
        slices.steps_mm * [[0.5], [1], [1]],
    )
    coarse = Frame((2 * count, *[_VOLUME_SIDE // 2] * 2), fine.centre_mm, fine.steps_mm * [[1], [2], [2]])

    order = 3 if frame.voxel_mm.max() > 1.1 * slices.voxel_mm[1] else 1  # linear steps would blur large voxels
    first = frame.averaged(cine[0], float(slices.voxel_mm[1]))
    sides = [Valves(parts, chambers, fine.steps_mm / fine.voxel_mm[:, None], *first) for parts in (RIGHT, LEFT)]

    def of_phase(phase: int, flips: list[tuple[int, ...]]) -> list[np.ndarray]:
        """Slices decide, except near the valves, which no slice shows."""
        volume, own_frame = frame.averaged(cine[phase], float(slices.voxel_mm[1]))
        whole = (look(volume, own_frame, chambers.frame) if phase else chambers).probabilities
        pools = [coarse.sampled(whole[..., side.parts].sum(-1), chambers.frame) for side in sides]
        inside = [(4 * side.inside(volume, own_frame, coarse) - 1.5).clip(0, 1) for side in sides]
        parts = pools[0] * inside[0], coarse.sampled(whole[..., Part.MUSCLE], chambers.frame), pools[1] * inside[1]
        beyond = pools[0] - parts[0] + pools[1] - parts[2]
        reach = 2 * round(_BASE_MM * scale / coarse.voxel_mm[0]) + 1
        basal = (1.5 * ndimage.uniform_filter(ndimage.maximum_filter(beyond, (reach, 3, 3)), 3)).clip(0, 1)[..., None]
        by_volume = basal * np.stack([1 - np.sum(parts, 0), *parts], -1)
        basal, by_volume = (_doubled(_doubled(values, 1), 2) for values in (basal, by_volume))
        probabilities = _passes(slices.sampled(volume, own_frame, order).clip(0), model, flips)
        return [
            _cleaned((by_volume + (1 - basal) * _doubled(own, 0)).argmax(-1), fine, seed_mm) for own in probabilities
        ]

    labels = np.array(in_parallel(lambda phase: of_phase(phase, _FLIPS[:1])[0], range(len(cine))))
    blood = np.count_nonzero(labels == Part.LEFT_VENTRICLE, axis=(1, 2, 3))
    ends = [int(blood.argmax()), int(blood.argmin())]
    others = in_parallel(lambda phase: [labels[phase], *of_phase(phase, _FLIPS[1:3] * (len(cine) > 1))], ends)
    passes_ml = np.array([[_sizes(own) for own in passes] for passes in others]).swapaxes(0, 1) * fine.voxel_ml
    shell = fine.to_patient(np.argwhere(ndimage.binary_dilation(labels[ends[0]] == Part.LEFT_VENTRICLE, iterations=2)))
    return Outlines(labels, fine, passes_ml, chambers, len(shell) > 0 and frame.holds(shell).mean() < 0.99)


def _passes(images: np.ndarray, model: str, flips: list[tuple[int, ...]]) -> list[np.ndarray]:
    """Probabilities (z, y, x, part) from each flipped copy of the slices."""
    return [
        np.flip(slice_probabilities(np.flip(images, axes), model), tuple(axis - 1 for axis in axes)) for axes in flips
    ]


def _agreement(passes: np.ndarray) -> float:
    parts = [passes == part for part in (Part.MUSCLE, Part.LEFT_VENTRICLE)]
    return float(np.mean([own.all(0).sum() / max(own.any(0).sum(), 1) for own in parts]))


def _doubled(values: np.ndarray, axis: int) -> np.ndarray:
    """With a value half-way after each along an axis."""
    values = np.moveaxis(values, axis, 0)
    result = np.repeat(values, 2, 0)
    result[1:-1:2] = (values[:-1] + values[1:]) / 2
    return np.moveaxis(result, 0, axis)


def _sizes(labels: np.ndarray) -> np.ndarray:
    return np.bincount(labels.ravel(), minlength=4)[1:]


def _cleaned(labels: np.ndarray, frame: Frame, seed_mm: np.ndarray | None) -> np.ndarray:
    """One heart, with one piece of blood in each ventricle."""
    seed, labels = None if seed_mm is None else frame.to_indices(seed_mm), labels.astype(np.uint8)
    left = largest_piece(labels >= Part.MUSCLE, seed)
    result = left * np.uint8(Part.MUSCLE)
    result[blood := largest_piece(left & (labels == Part.LEFT_VENTRICLE), seed)] = Part.LEFT_VENTRICLE
    right = (labels == Part.RIGHT_VENTRICLE) | (labels == Part.LEFT_VENTRICLE) & ~blood  # a large one can pass for left
    result[largest_piece(right & largest_piece(right | left, seed))] = Part.RIGHT_VENTRICLE
    return result


def _by_experts_rules(labels: np.ndarray) -> np.ndarray:
    """In place, for a stack: blood has no holes, and at the base it counts only where muscle lines it.

    Returns the three parts' voxels. Schulz-Menger et al., J Cardiovasc Magn Reson 2020;22:19.
    """
    enclosed = np.ones(len(labels))
    for z in np.flatnonzero((labels == Part.LEFT_VENTRICLE).any((1, 2))):
        (box,) = ndimage.find_objects(1 * (labels[z] > 0))
        plane = labels[z][tuple(slice(max(span.start - 2, 0), span.stop + 2) for span in box)]
        plane[blood := ndimage.binary_fill_holes(plane == Part.LEFT_VENTRICLE)] = Part.LEFT_VENTRICLE
        rim = plane[ndimage.binary_dilation(blood) & ~blood]
        enclosed[z] = np.mean(rim == Part.MUSCLE) if len(rim) else 0
    filled = np.flatnonzero((labels == Part.LEFT_VENTRICLE).any((1, 2)))
    own, shares = np.interp(enclosed, _ENCLOSED, (0, 1)), np.array((labels >= Part.MUSCLE).any((1, 2)), float)
    for order in (filled, filled[::-1]) if len(filled) else ():
        outer = order[np.logical_and.accumulate(own[order] < 1)]
        shares[outer] = np.minimum.accumulate(own[outer][::-1])[::-1]
    sizes = shares @ np.array([_sizes(plane) for plane in labels])
    labels[shares < 0.5] = Part.NONE  # blood beyond the left ventricle is atrium or artery
    return np.asarray(sizes)
