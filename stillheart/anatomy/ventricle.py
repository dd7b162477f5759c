"""The left ventricle's blood pool in a bright-blood cine."""

from dataclasses import dataclass

import numpy as np
from scipy import interpolate, ndimage, optimize

from stillheart.anatomy.cavity import Axis, Cavity
from stillheart.anatomy.left_ventricle import find_left_ventricle, settled
from stillheart.anatomy.pools import Field, Pools
from stillheart.compute import in_parallel

_BOX_RADII, _BOX_STEP = 3.4, 0.075  # of the cavity's radius
_LEAST_VOXELS = 3.5  # in that radius
_ON_PATIENT_AXES = np.eye(3)[::-1]


@dataclass
class Ventricle:
    masks: np.ndarray
    """(phase, z, y, x), bool, on the cine's grid."""
    volumes_ml: np.ndarray
    """(phase,)."""
    seed: np.ndarray
    """z, y, x index."""
    doubt: str | None
    """Why the result should not be believed, if there is a reason."""
    cavity: Cavity | None = None
    """In the first phase."""

    @property
    def ejection_fraction(self) -> float:
        smallest, largest = extremes_of_binned(self.volumes_ml)
        return 1 - smallest / largest


def extremes_of_binned(means: np.ndarray) -> tuple[float, float]:
    """The minimum and maximum of a smooth cyclic curve v, given its `means` (bin,) over equal bins.

    End-systole is brief and seldom falls in the middle of a bin, so the smallest mean is too large. v is the
    derivative of a periodic cubic spline through the running sum, which keeps every bin's mean.
    """
    running = np.r_[0, np.cumsum(means - means.mean())[:-1], 0]
    spline = interpolate.CubicSpline(np.arange(len(running)), running, bc_type="periodic")
    curve = means.mean() + spline(np.linspace(0, len(means), 20 * len(means)), 1)
    return float(curve.min()), float(curve.max())


def segment_ventricle(
    cine: np.ndarray, voxel_mm: np.ndarray, seed: np.ndarray | None = None, to_image: np.ndarray = _ON_PATIENT_AXES
) -> Ventricle:
    """cine: magnitudes (phase, z, y, x), from about end-diastole; voxel_mm and `seed`, a voxel in the cavity: z, y, x.

    The border lies half-way between blood and muscle. The valve plane is found in the first phase, and followed.
    `to_image` turns a row in LPS into one along z, y, x.
    """
    pools, swing = Pools(cine[0], voxel_mm), Field(np.ptp(cine, axis=0), voxel_mm)
    found = find_left_ventricle(pools, to_image, swing, None if seed is None else seed * voxel_mm)
    masks = np.zeros(cine.shape, bool)
    if found is None:
        middle = np.array(cine.shape[1:]) // 2
        return Ventricle(
            masks, np.zeros(len(cine)), middle if seed is None else seed, "no walled pool of blood was found"
        )
    boxes, corner_mm = _around(cine, voxel_mm, found.cavity)
    axis, rings = found.cavity.axis, found.cavity.rings_between(0.2, 0.75)
    wall = boxes[0].at(found.cavity.outline_mm(rings, np.array([0.12, 0.18, 0.24]) * axis.radius_mm) - corner_mm)
    level = (1 + float(np.median(wall))) / 2
    first = settled(boxes[0], level, Axis(axis.centre_mm - corner_mm, axis.up, axis.radius_mm), 4)
    moves_mm, match = _valve_moves(boxes, first)
    cavities = [
        Cavity.traced(box, level, first.axis, first.centres_mm).closed_at(first.valve_mm + move_mm)
        for box, move_mm in zip(boxes, moves_mm, strict=True)
    ]
    low, high = ((corner_mm + end * boxes[0].voxel_mm * boxes[0].values.shape) / voxel_mm for end in (0, 1))
    voxels = np.mgrid[tuple(map(slice, low.astype(int).clip(0), np.minimum(high.astype(int), cine.shape[1:])))]
    voxels = voxels.reshape(3, -1)
    voxels = voxels[
        :, np.linalg.norm(np.cross(voxels.T * voxel_mm - axis.centre_mm, axis.up), axis=1) < 1.8 * axis.radius_mm
    ]
    places_mm = voxels.T * voxel_mm - corner_mm
    masks[:, *voxels] = in_parallel(lambda cavity: cavity.contains(places_mm), cavities)
    volumes_ml, cavity = np.array([cavity.volume_ml for cavity in cavities]), first.moved(corner_mm)
    doubt = found.doubt or _doubt(cavity, swing, volumes_ml, level, match)
    middle = np.rint(cavity.axis.centre_mm / voxel_mm).astype(int).clip(0, np.array(cine.shape[1:]) - 1)
    return Ventricle(masks, volumes_ml, middle if seed is None else seed, doubt, cavity)


def _around(cine: np.ndarray, voxel_mm: np.ndarray, cavity: Cavity) -> tuple[list[Field], np.ndarray]:
    """Each phase on fine voxels about the cavity, with the shading divided out so that blood is 1; and their corner."""
    axis = cavity.axis
    half_mm = axis.radius_mm * np.hypot(_BOX_RADII * axis.up, 1.9 * np.sqrt((1 - axis.up**2).clip(0)))
    step_mm, corner_mm = np.full(3, _BOX_STEP * axis.radius_mm), axis.centre_mm - half_mm
    shape = tuple((2 * half_mm / step_mm).astype(int))
    near = tuple(
        slice(max(int(low) - 3, 0), int(high) + 4)
        for low, high in zip(corner_mm / voxel_mm, (corner_mm + 2 * half_mm) / voxel_mm, strict=True)
    )
    zoom, offset = step_mm / voxel_mm, corner_mm / voxel_mm - [span.start for span in near]
    blur = 0.4 * np.sqrt((zoom**2 - 1).clip(0))
    boxes = in_parallel(
        lambda x: ndimage.affine_transform(ndimage.gaussian_filter(x[near], blur), zoom, offset, shape), cine
    )
    rings = cavity.rings_between(0.1, 0.95)
    inner_mm = np.concatenate([cavity.outline_mm(rings, scale=scale) for scale in (0.25, 0.5, 0.7)]).reshape(-1, 3)
    blood = np.log(Field(boxes[0], step_mm).at(inner_mm - corner_mm).clip(1e-30))

    def terms(places_mm: np.ndarray) -> np.ndarray:
        offsets = (places_mm - axis.centre_mm) / axis.radius_mm
        return np.c_[np.ones(len(offsets)), offsets, (offsets @ axis.up).clip(-1.8, 1.8) ** 2]

    is_blood = np.ones(len(blood), bool)
    for _ in range(3):  # papillary muscles are darker
        shading = np.linalg.lstsq(terms(inner_mm[is_blood]), blood[is_blood])[0]
        misfit = blood - terms(inner_mm) @ shading
        is_blood = misfit >= np.median(misfit) - 0.08
    places_mm = np.indices(shape).reshape(3, -1).T * step_mm + corner_mm
    gain = np.exp(-(terms(places_mm) @ shading).clip(shading[0] - 1.2, shading[0] + 1.2)).reshape(shape)
    return [Field(box * gain.astype(np.float32), step_mm) for box in boxes], corner_mm


def _valve_moves(boxes: list[Field], first: Cavity) -> tuple[np.ndarray, float]:
    """How far the valve plane has risen in each phase, and the worst correlation of the matches that say so.

    A disc about it is matched to the first phase's, by a shift, a narrowing and a shortening.
    """
    axis, frame = first.axis, np.array([*first.axis.across, first.axis.up])
    grid = np.mgrid[-1.2:1.21:0.1, -1.2:1.21:0.1, -0.45:0.46:0.09].reshape(3, -1).T
    grid = grid[np.hypot(grid[:, 0], grid[:, 1]) < 1.2]
    valve_mm = first.centres_mm[np.abs(first.heights_mm - first.valve_mm).argmin()]

    def pattern(box: Field, change: np.ndarray) -> np.ndarray:
        values = box.at(valve_mm + axis.radius_mm * (grid * np.exp(change[[3, 3, 4]]) + change[:3]) @ frame).astype(
            float
        )
        values = values.clip(0, 1.2) - values.clip(0, 1.2).mean()
        return values / (np.linalg.norm(values) or 1)

    smooth = in_parallel(lambda box: Field(ndimage.gaussian_filter(box.values, 0.8), box.voxel_mm), boxes)
    template, changes, matches = pattern(smooth[0], np.zeros(5)), np.zeros((len(boxes), 5)), np.ones(len(boxes))
    half = len(boxes) // 2
    for phase in (*range(1, half + 1), *range(len(boxes) - 1, half, -1)):
        start = changes[phase - 1 if phase <= half else (phase + 1) % len(boxes)]
        # Searched around 10, since the solver's difference step is relative.
        fit = optimize.least_squares(
            lambda x, box=smooth[phase]: np.r_[pattern(box, x - 10) - template, 0.15 * (x[3:] - 10)],
            start + 10, diff_step=1e-3, max_nfev=15, xtol=1e-4,
        )  # fmt: skip
        changes[phase], matches[phase] = fit.x - 10, 1 - fit.cost
    return changes[:, 2] * axis.radius_mm, float(matches.min())


def _doubt(cavity: Cavity, image: Field, volumes_ml: np.ndarray, level: float, valve_match: float) -> str | None:
    if volumes_ml.min() < 0.5 or level > 0.88:
        return "no blood pool stands out from its surroundings"
    if cavity.axis.radius_mm < _LEAST_VOXELS * np.sort(image.voxel_mm)[1]:
        return "the voxels are too large for so small a ventricle"
    ends_mm = cavity.axis.centre_mm + np.outer([cavity.apex_mm - 4, cavity.valve_mm + 4], cavity.axis.up)
    if not (image.holds(ends_mm).all() and image.holds(cavity.outline_mm(cavity.rings_between(0.1, 0.9), 2)).all()):
        return "the ventricle reaches the edge of the image"
    if not 0.05 < 1 - volumes_ml.min() / volumes_ml.max() < 0.9:
        return "the pool hardly changes, or all but vanishes"
    if np.abs(volumes_ml - np.roll(volumes_ml, 1)).max() > min(12 / len(volumes_ml), 1) * np.ptp(volumes_ml):
        return "the volume jumps from one phase to the next"
    if valve_match < 0.6:
        return "the valve plane cannot be followed through the beat"
    return None
