"""GRAPPA: each skipped line from its acquired neighbours in all coils. Griswold et al., Magn Reson Med 2002;47:1202.

It needs no coil maps, so it also unfolds a body that is wider than the field of view.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from stillheart.compute import in_parallel, over_range
from stillheart.encoding.cartesian import LineProfiles
from stillheart.encoding.coil_maps import coil_maps
from stillheart.encoding.fourier import frequencies, resize, to_kspace
from stillheart.kernels.axis_matrix import regrid

_MOST_STRIDE = 8
_OUTER = 0.3  # of k-space's half width: beyond it lies no reference block
_LEAST_FAR = 0.25  # of the lines; a thinner slab has too few outer partitions to show their stride
_TAPS_2D, _TAPS_3D = 5, 3  # along the readout
_EQUATIONS_PER_WEIGHT = 4  # with fewer, the weights fit the reference's noise
_MOST_WEIGHTS = 400  # for one coil of one line; their fit's time grows with the square of this
_MOST_EQUATIONS = 6000
_PENALTY = 1e-4  # of the mean eigenvalue. Noise regularises a real scan more than this does
_PIECE_VALUES = 400_000
_MAP_SIDE = 48  # of a 3D g-factor map, which is smooth


@dataclass(frozen=True)
class Lattice:
    """Lines (z, y) = origin + i (Rz, shear) + j (0, Ry). A shear is CAIPIRINHA's: Breuer et al., MRM 2006;55:549."""

    strides: tuple[int, int]
    shear: int
    origin: tuple[int, int] = (0, 0)

    @property
    def acceleration(self) -> int:
        """How many lines of the grid there are for each acquired one."""
        return self.strides[0] * self.strides[1]

    def kind_of(self, steps: np.ndarray) -> np.ndarray:
        """(...) for steps (..., 2): 0 on the lattice, and one number for each other place in its cell."""
        row, across = np.divmod(steps[..., 0] - self.origin[0], self.strides[0])
        return across * self.strides[1] + (steps[..., 1] - self.origin[1] - row * self.shear) % self.strides[1]

    @classmethod
    def of(cls, lines: LineProfiles) -> "Lattice | None":
        """The sparsest one that holds the outer lines, if they leave no holes in it."""
        sides = np.array(lines.grid_shape[:2])
        is_far = np.abs(lines.steps - sides // 2) > _OUTER * sides / 2 + 4
        # A reference may run through every partition, or every line, but no corner.
        is_corner = is_far[:, is_far.mean(0) > _LEAST_FAR].all(1)
        outer = lines.steps[is_far.any(1) & is_corner]
        if len(outer) < 2:
            return None
        origin, found = tuple(outer[0].tolist()), None
        for along_z, along_y in itertools.product(
            range(1, min(sides[0], _MOST_STRIDE) + 1), range(1, _MOST_STRIDE + 1)
        ):
            for shear in range(along_y if sides[0] > 1 else 1):
                trial = cls((along_z, along_y), shear, (origin[0], origin[1]))
                if (not found or trial.acceleration > found.acceleration) and not trial.kind_of(outer).any():
                    found = trial
        if found is None or found.acceleration == 1:
            return None
        mask = lines.mask
        between = np.maximum.accumulate(mask, 1) & np.maximum.accumulate(mask[:, ::-1], 1)[:, ::-1]
        due = found.kind_of(np.moveaxis(np.indices(mask.shape), 0, -1)) == 0
        has_every_row = len(np.unique(lines.steps[:, 0])) >= np.ptp(lines.steps[:, 0]) // found.strides[0] + 1
        return found if has_every_row and mask[between & due].mean() > 0.97 else None

    def neighbours(self, kind: int, most: int) -> np.ndarray:
        """(neighbour, 2): the steps from a skipped line of this kind to the nearest lines of the lattice."""
        place = np.array(self.origin) + divmod(kind, self.strides[1])
        offsets = np.argwhere(np.ones((4 * _MOST_STRIDE + 1,) * 2)) - 2 * _MOST_STRIDE
        offsets = offsets[self.kind_of(place + offsets) == 0]
        return offsets[np.argsort(np.square(offsets).sum(1), kind="stable")][:most]


@dataclass
class _Kernel:
    offsets: np.ndarray
    """(neighbour, 2)."""
    weights: np.ndarray
    """(tap, neighbour x coil, coil)."""

    def along_x(self, size: int) -> np.ndarray:
        """(x, neighbour x coil, coil): a convolution along kx is a product in each column of the image."""
        taps = np.arange(len(self.weights)) - len(self.weights) // 2
        return np.tensordot(np.exp(-2j * np.pi * np.outer(frequencies(size), taps)).astype("c8"), self.weights, 1)


class Grappa:
    """y_c(k) = sum over neighbours d and coils c' of w_dc'c y_c'(k + d), with w fitted to the reference lines."""

    def __init__(self, lattice: Lattice, calibration: LineProfiles) -> None:
        """Raises `ValueError` if the reference is too small for this lattice."""
        self.lattice, self._calibration = lattice, calibration
        size = (*calibration.calibration_size(), min(calibration.grid_shape[2], 96))
        place = calibration.steps - np.array(calibration.grid_shape[:2]) // 2 + np.array(size[:2]) // 2
        inside = ((place >= 0) & (place < size[:2])).all(1)
        block = np.zeros((*size, calibration.profiles.shape[2]), np.complex64)
        block[tuple(place[inside].T)] = resize(to_kspace(calibration.profiles[inside], (1,)), (inside.sum(), size[2]))
        first, last = np.subtract(calibration.x_extent, calibration.grid_shape[2] // 2) + size[2] // 2
        block = block[:, :, max(first, 0) : last + 1] / np.float32(np.abs(block).max() or 1)
        self._kernels = in_parallel(lambda kind: self._fitted(block, kind), range(1, lattice.acceleration))
        self._by_column = [kernel.along_x(calibration.grid_shape[2]) for kernel in self._kernels]

    def _fitted(self, block: np.ndarray, kind: int) -> _Kernel:
        is_flat, coils = len(block) == 1, block.shape[3]
        taps = _TAPS_2D if is_flat or self.lattice.strides[0] == 1 else _TAPS_3D
        near = self.lattice.neighbours(kind, 200)
        near = near[near[:, 0] == 0] if is_flat or (self.lattice.strides[0] == 1 and not self.lattice.shear) else near
        for count in (4, 2) if not near[:, 0].any() else (8, 6, 4, 3, 2):
            offsets, unknowns = near[:count], count * taps * coils
            low, high = np.r_[-offsets.min(0).clip(None, 0), taps // 2], np.r_[offsets.max(0).clip(0), taps // 2]
            room = (block.shape[:3] - low - high).clip(0)
            if room.prod() >= _EQUATIONS_PER_WEIGHT * unknowns and unknowns <= _MOST_WEIGHTS:
                break
        if not room.prod():
            raise ValueError("the reference is narrower than the gaps")
        targets = np.argwhere(np.ones(room, bool)) + low
        targets = targets[np.random.default_rng(0).permutation(len(targets))[:_MOST_EQUATIONS]]
        steps = np.array([(*offset, tap) for tap in np.arange(taps) - taps // 2 for offset in offsets])
        sources = block[tuple(np.moveaxis(targets[:, None] + steps, -1, 0))].reshape(len(targets), -1)
        gram, wanted = ((sources.conj().T @ other).astype(complex) for other in (sources, block[tuple(targets.T)]))
        gram += (_PENALTY * np.trace(gram).real / len(gram) or 1) * np.eye(len(gram))
        return _Kernel(offsets, linalg.solve(gram, wanted).astype(np.complex64).reshape(taps, -1, coils))

    def missing(self, lines: LineProfiles) -> np.ndarray:
        """(line, 2): the skipped lines, up to where partial Fourier ends."""
        steps, reach = np.argwhere(~lines.mask), np.array(self.lattice.strides)
        low, high, sides = lines.steps.min(0), lines.steps.max(0), np.array(lines.grid_shape[:2])
        low, high = np.where(low < reach, 0, low), np.where(high + reach >= sides, sides, high)
        return steps[((steps >= low) & (steps <= high)).all(1) & (self.lattice.kind_of(steps) > 0)]

    def coil_images(self, lines: LineProfiles) -> np.ndarray:
        """(*lines.grid_shape, coil). Every acquired line is kept as it is."""
        missing = self.missing(lines)
        kinds = self.lattice.kind_of(missing)
        skipped = ((kind, missing[kinds == kind]) for kind in np.unique(kinds))
        return lines.coil_images(*((self._made(lines, kind, steps), steps) for kind, steps in skipped))

    def _made(self, lines: LineProfiles, kind: int, steps: np.ndarray) -> np.ndarray:
        """(line, x, coil): the profiles of skipped lines of one kind, at `steps` (line, 2)."""
        (depth, height, width), coils = lines.grid_shape, lines.profiles.shape[2]
        # A neighbour beyond the edge wraps round, as for the discrete transform. It may then fall on no line.
        line_at = np.full((depth, height), -1)
        line_at[*lines.steps.T] = np.arange(len(lines.steps))
        sources = line_at[*np.moveaxis((steps[:, None] + self._kernels[kind - 1].offsets) % (depth, height), -1, 0)]
        made, weights = np.empty((len(steps), width, coils), np.complex64), self._by_column[kind - 1]

        def fill(start: int, stop: int) -> None:
            for x in range(start, stop, step):
                columns = slice(x, min(x + step, stop))
                gathered = np.take(lines.profiles[:, columns].swapaxes(0, 1), sources, 1)
                gathered[:, sources < 0] = 0
                rows = gathered.reshape(len(gathered), len(steps), -1)
                np.matmul(rows, weights[columns], out=made[:, columns].swapaxes(0, 1))

        over_range(fill, width, least=(step := max(_PIECE_VALUES // (sources.size * coils), 1)))
        return made

    def g_factor(self) -> np.ndarray:
        """(z, y, x) of the lattice alone: g = |W^T conj(m)| / R, for the kernels' image W and unit coil maps m.

        The coils' noise is taken as white. Breuer et al., Magn Reson Med 2009;62:739.
        """
        full = self._calibration.grid_shape
        shape = full if full[0] == 1 else tuple(min(n, _MAP_SIDE) for n in full)
        maps = coil_maps(self._calibration.calibration_images(window=True), shape).conj()
        unmixing, places = maps.copy(), np.stack(np.meshgrid(*map(frequencies, shape[:2]), indexing="ij"), -1)
        for kernel in self._kernels:
            weights = kernel.along_x(shape[2]).reshape(shape[2], len(kernel.offsets), -1, maps.shape[3])
            for offset, tap in zip(kernel.offsets, weights.swapaxes(0, 1), strict=True):
                mixed = np.moveaxis(maps, 2, 0).reshape(shape[2], -1, maps.shape[3]) @ tap.swapaxes(1, 2)
                waves = np.exp(-2j * np.pi * places @ offset).astype(np.complex64)[..., None, None]
                unmixing += np.moveaxis(mixed.reshape(shape[2], *shape[:2], -1), 0, 2) * waves
        return regrid(np.linalg.norm(unmixing, axis=-1) / self.lattice.acceleration, full)
