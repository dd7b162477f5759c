"""Motion: a translation, layers of tissue that each shift, or a dense deformation."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from stillheart.encoding.back_end import Warp
from stillheart.encoding.terms import Grid, Term
from stillheart.kernels.axis_matrix import interpolated
from stillheart.kernels.inverse_field import inverted

_JOIN_MM = 5.0  # about half a breath's travel, which is how far layers tear apart


@dataclass(frozen=True)
class Bend:
    """x(r) becomes exp(g(r)) x(r - u(r))."""

    field_mm: np.ndarray
    """u: (3, z, y, x) along x, y, z."""
    nodes: Grid
    log_gain: np.ndarray | None = None
    """g: (z, y, x), complex."""

    def on(self, grid: Grid) -> Warp:
        field_voxels = self.field_mm / grid.voxel_mm.reshape(3, 1, 1, 1)
        return Warp(field_voxels, grid.shape, grid.places_in(self.nodes), self.log_gain)

    def backwards(self) -> "Bend":
        return Bend(inverted(self.field_mm, self.nodes.voxel_mm), self.nodes)

    def undo(self, images: np.ndarray, grid: Grid) -> np.ndarray:
        back = self.backwards().on(grid)
        for coil in range(images.shape[3]):
            images[..., coil] = back.forward(images[..., coil])
        return images


@dataclass(frozen=True)
class _Mask:
    values: np.ndarray

    def forward(self, image: np.ndarray) -> np.ndarray:
        return image * self.values

    adjoint = forward


@dataclass(frozen=True)
class _Layer:
    """One layer's share of each voxel. Gridding blends by the `sharp` ones, and a solver gets the `soft` ones."""

    sharp: np.ndarray
    soft: np.ndarray
    nodes: Grid

    def on(self, grid: Grid) -> _Mask:
        return _Mask(interpolated(self.soft, grid.places_in(self.nodes)))

    def undo(self, images: np.ndarray, grid: Grid) -> np.ndarray:
        return np.multiply(images, interpolated(self.sharp, grid.places_in(self.nodes))[..., None], out=images)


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

    def bend(self, state: int) -> Bend:
        nodes = Grid(self.fields_mm.shape[2:], self.node_mm, -self.centre_mm)
        return Bend(self.fields_mm[state], nodes, None if self.log_gains is None else self.log_gains[state])

    def warp(self, state: int, shape: tuple[int, ...], voxel_mm: np.ndarray, backwards: bool = False) -> Warp:
        """From end-expiration to `state`, or back, for images of `shape` with voxels of `voxel_mm` along x, y, z."""
        return (self.bend(state).backwards() if backwards else self.bend(state)).on(Grid(shape, voxel_mm))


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

    def terms(self, term: Term, grid: Grid) -> Iterator[Term]:
        if (bent := self.deformation) is not None:
            rest_mm = term.shifts_mm + self.shifts_mm[0] - bent.heart_mm[bent.state]
            for state in np.unique(bent.state):
                yield Term(
                    term.readouts & (bent.state == state), rest_mm, term.gains, (*term.changes, bent.bend(state))
                )
        elif self.shares is not None:
            nodes, softened = grid.resized(self.shares.shape[1:]), self.softened_shares(_JOIN_MM / grid.fov_mm[::-1])
            for shifts_mm, sharp, soft in zip(self.shifts_mm, self.shares, softened, strict=True):
                layer = _Layer(sharp, soft, nodes)
                yield replace(term, shifts_mm=term.shifts_mm + shifts_mm, changes=(*term.changes, layer))
        else:
            yield replace(term, shifts_mm=term.shifts_mm + self.shifts_mm[0])

    def subset(self, readouts: np.ndarray) -> "Displacement":
        bent = self.deformation and replace(self.deformation, state=self.deformation.state[readouts])
        return replace(self, shifts_mm=self.shifts_mm[:, readouts], deformation=bent)

    @property
    def translation(self) -> "Displacement":
        """The heart's alone."""
        return Displacement(self.shifts_mm[:1])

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
        """`mean_bend` for images of the whole field of view."""
        bend = self.mean_bend(grid := Grid(shape, voxel_mm))
        return bend.on(grid) if bend else None

    def mean_bend(self, grid: Grid) -> Bend | None:
        """From end-expiration to the mean of these readouts' places. None for a translation."""
        mean_mm = self.shifts_mm.mean(1)
        if (bent := self.deformation) is not None:
            shares = np.bincount(bent.state, minlength=len(bent.fields_mm)) / len(bent.state)
            field_mm = np.tensordot(shares, bent.fields_mm, 1) + (mean_mm[0] - shares @ bent.heart_mm).reshape(
                3, 1, 1, 1
            )
            log_gain = None if bent.log_gains is None else np.tensordot(shares, bent.log_gains, 1)
            return Bend(field_mm, bent.bend(0).nodes, log_gain)
        if self.shares is not None:
            field_mm = np.tensordot(mean_mm.T, self.softened_shares(_JOIN_MM / grid.fov_mm[::-1]), 1)
            return Bend(field_mm, grid.resized(self.shares.shape[1:]))
        return None

    def after(self, earlier: "Displacement | None") -> "Displacement":
        """This motion on top of a translation of the whole body."""
        return self if earlier is None else replace(self, shifts_mm=self.shifts_mm + earlier.shifts_mm[0])
