"""Motion as the encoding sees it: a translation, layers of tissue that each shift, or a dense deformation."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import fft, ndimage

from stillheart.compute import kernel, over_range, threads
from stillheart.encoding.axis_matrix import AxisMatrix, linear_shares
from stillheart.encoding.warp import Warp, inverted


@dataclass
class Deformation:
    """In state s, the tissue at r lay at r - u_s(r) at end-expiration. Batchelor et al., MRM 2005;54:1273."""

    fields_mm: np.ndarray
    """(state, 3, z, y, x): u along image x, y, z, on a coarse grid."""
    state: np.ndarray
    """(readout,)."""
    heart_mm: np.ndarray
    """(state, 3): the heart's translation that each field holds."""
    node_mm: np.ndarray
    """The coarse grid's spacing along x, y, z."""
    centre_mm: np.ndarray = field(default_factory=lambda: np.zeros(3))
    """Where the image's centre lies, from that of the coarse grid."""
    log_gains: np.ndarray | None = None
    """(state, z, y, x), complex. Maps leave the coils' common shading in the image, and that does not move."""

    def warp(self, state: int, shape: tuple[int, ...], voxel_mm: np.ndarray, backwards: bool = False) -> Warp:
        """From end-expiration to `state`, or back, for images of `shape` with voxels of `voxel_mm` along x, y, z."""
        field_mm = inverted(self.fields_mm[state], self.node_mm) if backwards else self.fields_mm[state]
        nodes = [
            ((np.arange(n) - n // 2) * voxel_mm[axis] + self.centre_mm[axis]) / self.node_mm[axis] + m // 2
            for axis, n, m in zip((2, 1, 0), shape, field_mm.shape[1:], strict=True)
        ]
        log_gain = None if backwards or self.log_gains is None else self.log_gains[state]
        return Warp(field_mm / voxel_mm.reshape(3, 1, 1, 1), shape, nodes, log_gain)


@dataclass
class Displacement:
    """An image x is acquired as sum_l exp(-2 pi i k.d_l) F(m_l x), where the shares m_l sum to 1 in each voxel.

    With a deformation it is exp(-2 pi i k.(d_0 - h_s)) F(W_s x): warped to the readout's state, whose own translation
    is h_s, and shifted the rest of the way. Whatever reads only d_0 still has the heart's translation.
    """

    shifts_mm: np.ndarray
    """(layer, readout, 3): d along image x, y, z, from end-expiration. Layer 0 is the heart's."""
    shares: np.ndarray | None = None
    """(layer, z, y, x): m on any grid over the image's field of view. None for a single layer."""
    deformation: Deformation | None = None

    def subset(self, readouts: np.ndarray) -> "Displacement":
        bent = self.deformation and replace(self.deformation, state=self.deformation.state[readouts])
        return replace(self, shifts_mm=self.shifts_mm[:, readouts], deformation=bent)

    def softened_shares(self, width: np.ndarray) -> np.ndarray:
        """The shares with joins `width` wide (z, y, x; in fields of view), moved out so that the heart stays whole.

        Where layers meet, the model tears tissue apart, and a solver would paint a sharp tear in.
        """
        assert self.shares is not None
        cells = width * self.shares.shape[1:]
        shares = ndimage.gaussian_filter(self.shares, (0, *cells)) + np.float32(1e-6)
        grown = ndimage.maximum_filter(self.shares[0], 2 * np.rint(1.5 * cells).astype(int) + 1)
        shares[0] = ndimage.gaussian_filter(grown, cells * 0.7)
        shares[1:] *= (1 - shares[0]) / shares[1:].sum(0)
        return shares

    def mean_warp(self, shape: tuple[int, ...], voxel_mm: np.ndarray) -> Warp | None:
        """From end-expiration to the mean of these readouts' places. None for a translation."""
        if (bent := self.deformation) is None:
            return None
        shares = np.bincount(bent.state, minlength=len(bent.fields_mm))[None] / len(bent.state)
        rest_mm = self.shifts_mm[0].mean(0) - shares[0] @ bent.heart_mm
        field_mm = np.tensordot(shares, bent.fields_mm, 1) + rest_mm.reshape(3, 1, 1, 1)
        gains = None if bent.log_gains is None else np.tensordot(shares, bent.log_gains, 1)
        return replace(bent, fields_mm=field_mm, log_gains=gains).warp(0, shape, voxel_mm)

    def after(self, earlier: "Displacement | None") -> "Displacement":
        """This motion on top of a translation of the whole body."""
        return self if earlier is None else replace(self, shifts_mm=self.shifts_mm + earlier.shifts_mm[0])


def regrid(volume: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Linear interpolation of the leading axes to `shape`, over the same field of view, keeping voxel N // 2."""
    for axis, size in reversed(list(enumerate(shape))):  # the largest pass then has the longest runs
        if (old := volume.shape[axis]) != size:
            places = np.clip((np.arange(size) - size // 2) * old / size + old // 2, 0, old - 1)
            volume = AxisMatrix(linear_shares(places, old)).apply(volume, axis)
    return volume


def shifted(image: np.ndarray, shift_voxels: np.ndarray) -> np.ndarray:
    """A complex (z, y, x) image moved by `shift_voxels` (x, y, z), by the Fourier shift theorem."""
    spectrum = ndimage.fourier_shift(fft.fftn(image, workers=threads()), shift_voxels[::-1])
    return fft.ifftn(spectrum.astype(np.complex64, copy=False), overwrite_x=True, workers=threads())


def phase_ramps(k: np.ndarray, shift_voxels: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """weights x exp(+2 pi i k.d), which undoes a shift d. k: (readout, sample, 3); d: (readout, 3)."""
    ramps = np.empty(k.shape[:2], np.complex64)
    gains = np.ones(k.shape[:2], np.float32) if weights is None else np.ascontiguousarray(weights, np.float32)
    arrays = np.ascontiguousarray(k, np.float32), np.ascontiguousarray(shift_voxels, np.float32)
    over_range(_ramps, len(k), *arrays, gains, ramps, least=64)
    return ramps


@kernel("(i8, i8, f4[:, :, ::1], f4[:, ::1], f4[:, ::1], c8[:, ::1])")
def _ramps(start: int, stop: int, k: Any, shifts: Any, gains: Any, ramps: Any) -> None:
    for n in range(start, stop):
        for j in range(k.shape[1]):
            turns = k[n, j, 0] * shifts[n, 0] + k[n, j, 1] * shifts[n, 1] + k[n, j, 2] * shifts[n, 2]
            angle = np.float32(2 * np.pi) * turns
            ramps[n, j] = complex(gains[n, j] * np.cos(angle), gains[n, j] * np.sin(angle))
