"""Both ventricles and the left one's muscle through the beat, in a short-axis stack or a volume."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from stillheart.anatomy.chambers import Chambers, find_chambers, look
from stillheart.anatomy.frame import Frame, largest_piece
from stillheart.anatomy.networks import SIDE_STEP, SLICE_PIXEL_MM, slice_probabilities
from stillheart.anatomy.parts import Part
from stillheart.anatomy.slice_gains import at_one_brightness
from stillheart.anatomy.stack_ends import clear_the_atria, coverage
from stillheart.anatomy.valves import LEFT, RIGHT, Valves
from stillheart.compute import in_parallel

THICK_SLICE_MM = 4.5
_STACK_SIDE, _VOLUME_SIDE, _WIDEST = 112, 80, 224
_VOLUME_SLICE_MM = 6.0  # the outline changes slowly along the axis, except at the base, where `Chambers` decides
_BASE_MM = 9.0
_SMALL_ML = 70.0  # of the left ventricle with its muscle, below which the heart is enlarged to an adult's
_LEAST_ML = 3.0  # a newborn's has twice this
_MANY_SLICES = 16  # a stack of so many may cover the heart in any direction
_ACROSS_THE_AXIS = np.cos(np.radians(35))
Turn = tuple[tuple[int, ...], bool]
_TURNS: list[Turn] = [(axes, is_swapped) for is_swapped in (False, True) for axes in ((), (1, 2), (2,), (1,))]
"""The eight ways to lay a square down: the axes that are flipped, and whether rows and columns change places."""
_PAIRS = [[_TURNS[n], _TURNS[7 - n]] for n in range(4)]  # a lone pass can take a slice's left blood for the right


@dataclass
class Outlines:
    labels: np.ndarray
    """(phase, z, y, x) of the first four `Part`s, uint8, in short-axis slices."""
    frame: Frame
    passes_ml: np.ndarray
    """(pass, 2, 3): the three parts' volumes in the fullest and the emptiest phase, by each turned pass or pair."""
    chambers: Chambers | None = None
    """Of a volume's first phase."""
    fault: str = ""
    """Why the image cannot give volumes, as when it cuts the ventricle off."""
    caveat: str = ""
    """Why a stack may miss the base, which its images cannot settle."""
    is_stack: bool = False
    is_edited: bool = False
    """Whether a reader drew or checked them."""

    def on(self, frame: Frame, phase: int, smooth: bool = False) -> np.ndarray:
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


def volumes_ml(labels: Sequence[np.ndarray] | np.ndarray, frame: Frame) -> np.ndarray:
    """(phase, 3): right ventricle, muscle and left ventricle, counted in each phase's labels."""
    return np.array([[np.count_nonzero(own == part) for part in (1, 2, 3)] for own in labels]) * frame.voxel_ml


def is_a_stack(frame: Frame) -> bool:
    """Tell whether its slices are too few or too thick to be cut again."""
    return bool(frame.shape[0] < 12 or frame.voxel_mm[0] > max(THICK_SLICE_MM, 2 * frame.voxel_mm[1:].max()))


def outline(
    cine: np.ndarray | Sequence[np.ndarray], frame: Frame, seed_mm: np.ndarray | None = None, model: str = "",
    is_oriented: bool = True,
) -> Outlines | None:  # fmt: skip
    """For bright-blood magnitudes (phase, z, y, x). None if there is no heart.

    A stack is taken to lie on the short axis, unless it shows a whole heart otherwise. `model` names a slice network.
    """
    cine, is_stack, found = list(cine), is_a_stack(frame), None
    if not is_stack or (is_oriented and frame.shape[0] >= _MANY_SLICES):
        even = at_one_brightness(cine)
        if chambers := find_chambers(even[0], frame, seed_mm, is_oriented):
            axis, normal = np.subtract(*chambers.long_axis_mm()), frame.steps_mm[0] / frame.voxel_mm[0]
            is_stack &= bool(abs(axis @ normal) > _ACROSS_THE_AXIS * np.linalg.norm(axis))
            found = None if is_stack else _of_volume(even, frame, chambers, seed_mm, model)
    found = _of_stack(cine, frame, seed_mm, model) if is_stack else found
    return found if found and volumes_ml(found.labels, found.frame).max(0)[1:].min() > _LEAST_ML else None


def _of_stack(cine: Sequence[np.ndarray], frame: Frame, seed_mm: np.ndarray | None, model: str) -> Outlines | None:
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
    first = _cleaned(np.mean(_passes(images(0, whole), model, _TURNS[:2]), 0).argmax(-1), whole, seed_mm)
    if not (first == Part.LEFT_VENTRICLE).any():
        return None
    left_ml = volumes_ml([first], whole)[0, 1:].sum()
    is_whole = len(first) * frame.voxel_mm[0] > 50
    scale = float(np.cbrt(left_ml / (2.5 * _SMALL_ML)).clip(0.4)) if left_ml < _SMALL_ML and is_whole else 1
    near = slices(whole.middle_of(first > 0), (_STACK_SIDE,) * 2, scale)
    fine = slices(near.centre_mm, (2 * _STACK_SIDE,) * 2, scale / 2)

    seed_mm = whole.middle_of(first == Part.LEFT_VENTRICLE)  # the same ventricle in every phase

    labels, passes = np.empty((len(cine), *fine.shape), np.uint8), []
    for phase in range(len(cine)):
        probabilities = _passes(images(phase, near), model, _TURNS)
        labels[phase] = _cleaned(_doubled(_doubled(np.mean(probabilities, 0), 1), 2).argmax(-1), fine, seed_mm)
        passes.append(np.argmax(probabilities, -1).astype(np.uint8))
    clear_the_atria(labels)
    blood_ml, passes_ml = volumes_ml(labels, fine)[:, 2], []
    for turn, leaning in enumerate(np.linspace(-1, 1, len(_TURNS))):
        ends = np.array([_cleaned(passes[end][turn], near, seed_mm) for end in (blood_ml.argmax(), blood_ml.argmin())])
        clear_the_atria(ends, leaning)
        passes_ml.append(volumes_ml(ends, near))
    has_signal = np.array([np.ptp(volume, axis=(1, 2)) > 0 for volume in cine])
    return Outlines(labels, fine, np.array(passes_ml), None, *coverage(labels, has_signal), is_stack=True)


def _of_volume(
    cine: Sequence[np.ndarray], frame: Frame, chambers: Chambers, seed_mm: np.ndarray | None, model: str
) -> Outlines:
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

    def of_phase(phase: int, groups: list[list[Turn]]) -> list[np.ndarray]:
        """By each group's mean. Slices decide, but for the valves, blood's side, and left blood they miss."""
        volume, own_frame = frame.averaged(cine[phase], float(slices.voxel_mm[1]))
        whole = (look(volume, own_frame, chambers.frame) if phase else chambers).probabilities
        pools = [coarse.sampled(whole[..., side.parts].sum(-1), chambers.frame) for side in sides]
        inside = [(4 * side.inside(volume, own_frame, coarse) - 1.5).clip(0, 1) for side in sides]
        parts = pools[0] * inside[0], coarse.sampled(whole[..., Part.MUSCLE], chambers.frame), pools[1] * inside[1]
        beyond = pools[0] - parts[0] + pools[1] - parts[2]
        reach = 2 * round(_BASE_MM * scale / coarse.voxel_mm[0]) + 1
        basal = (1.5 * ndimage.uniform_filter(ndimage.maximum_filter(beyond, (reach, 3, 3)), 3)).clip(0, 1)[..., None]
        by_volume = basal * np.stack([1 - np.sum(parts, 0), *parts], -1)
        blood = np.stack([parts[0], parts[2]], -1)
        basal, by_volume, blood = (_doubled(_doubled(values, 1), 2) for values in (basal, by_volume, blood))
        images = slices.sampled(volume, own_frame, order).clip(0)

        def labelled(turns: list[Turn]) -> np.ndarray:
            own = _doubled(np.mean(_passes(images, model, turns), 0), 0)
            missed, to_left = own[..., 0] * blood[..., 1], own[..., 1] * blood[..., 1] - own[..., 3] * blood[..., 0]
            own += np.stack([-missed, -to_left, 0 * missed, missed + to_left], -1)
            return _cleaned((by_volume + (1 - basal) * own).argmax(-1), fine, seed_mm)

        return [labelled(turns) for turns in groups]

    labels = np.array(in_parallel(lambda phase: of_phase(phase, [_PAIRS[0] + _PAIRS[1]])[0], range(len(cine))))
    blood = np.count_nonzero(labels == Part.LEFT_VENTRICLE, axis=(1, 2, 3))
    ends = [int(blood.argmax()), int(blood.argmin())]
    others = in_parallel(lambda phase: of_phase(phase, _PAIRS) if len(cine) > 1 else [labels[phase]], ends)
    passes_ml = np.array([volumes_ml(passes, fine) for passes in others]).swapaxes(0, 1)
    shell = fine.to_patient(np.argwhere(ndimage.binary_dilation(labels[ends[0]] == Part.LEFT_VENTRICLE, iterations=2)))
    places = np.rint(frame.to_indices(shell)[:, 0]).astype(int).clip(0, frame.shape[0] - 1)
    near = range(places.min(), places.max() + 1) if len(places) else ()
    blanks = (f"slice {z + 1} is missing or blank" for z in near for volume in cine if not volume[z].any())
    is_cut_off = len(shell) > 0 and frame.holds(shell).mean() < 0.99
    fault = "the ventricle reaches the edge of the image" if is_cut_off else next(blanks, "")
    return Outlines(labels, fine, passes_ml, chambers, fault)


def _passes(images: np.ndarray, model: str, turns: list[Turn]) -> list[np.ndarray]:
    """Probabilities (z, y, x, part) from each turned copy of the slices."""

    def one(axes: tuple[int, ...], is_swapped: bool) -> np.ndarray:
        turned = np.flip(images, axes).swapaxes(1, 1 + is_swapped)
        return np.flip(slice_probabilities(turned, model).swapaxes(1, 1 + is_swapped), axes)

    return [one(*turn) for turn in turns]


def _doubled(values: np.ndarray, axis: int) -> np.ndarray:
    """With a value half-way after each along an axis."""
    values = np.moveaxis(values, axis, 0)
    result = np.repeat(values, 2, 0)
    result[1:-1:2] = (values[:-1] + values[1:]) / 2
    return np.moveaxis(result, 0, axis)


def _cleaned(labels: np.ndarray, frame: Frame, seed_mm: np.ndarray | None) -> np.ndarray:
    """One heart, with one piece of blood in each ventricle."""
    seed, labels = None if seed_mm is None else frame.to_indices(seed_mm), labels.astype(np.uint8)
    left = largest_piece(labels >= Part.MUSCLE, seed)
    result = left * np.uint8(Part.MUSCLE)
    result[blood := largest_piece(left & (labels == Part.LEFT_VENTRICLE), seed)] = Part.LEFT_VENTRICLE
    right = (labels == Part.RIGHT_VENTRICLE) | (labels == Part.LEFT_VENTRICLE) & ~blood  # a large one can pass for left
    result[largest_piece(right & largest_piece(right | left, seed))] = Part.RIGHT_VENTRICLE
    return result
