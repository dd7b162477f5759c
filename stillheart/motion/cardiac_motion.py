"""How the beat deforms the heart, fitted to each cardiac phase's own data."""

import numpy as np

from stillheart.compute import in_parallel
from stillheart.encoding.effects.displacement import Bend
from stillheart.encoding.series_term import SeriesTerm
from stillheart.encoding.terms import Grid
from stillheart.motion.breathing.flow import FlowEquations
from stillheart.recon.heart.heart_box import faded

_NODES = 27  # along the box's longest side, which puts them about 6 mm apart in an adult
_SEARCH_BLURS_VOXELS = (1.2, 0, 0)
_COMPONENTS = 5  # contraction, filling and the atria's push need about four


class CardiacRegistration:
    """Seeks argmin_u f_c(W_u x) + R(u) for each phase c, where f_c is that phase's misfit and x the resting image."""

    def __init__(self, misfit: SeriesTerm, image: np.ndarray, grid: Grid, stiffness: float) -> None:
        """`image` (z, y, x) is on `grid`, in the unit of `misfit`. `stiffness` is the weight of R."""
        self._misfit, self._image, self._grid, self._stiffness = misfit, image, grid, stiffness
        self.nodes = grid.resized(tuple(2 * round(_NODES * n / max(grid.shape) / 2) for n in grid.shape))
        self._bright = np.float32(np.percentile(np.abs(image), 90) or 1)
        self._fade = faded(self.nodes.shape)

    def search(self, rest: int) -> np.ndarray:
        """Return u (phase, 3, z, y, x) in mm. It goes out both ways from the phase at `rest`, where it is 0."""
        count = self._misfit.shape[1]
        fields_mm = np.zeros((count, 3, *self.nodes.shape), np.float32)

        def follow(way: int) -> None:
            last = before = np.zeros_like(fields_mm[0])
            for phase in (rest + way * np.arange(1, (count + (way > 0) + 1) // 2)) % count:
                start = last + 0.5 * (last - before)
                before = last
                fields_mm[phase] = last = self._stepped(int(phase), start)

        in_parallel(follow, (1, -1))
        return _smoothed(fields_mm)

    def _stepped(self, phase: int, field_mm: np.ndarray) -> np.ndarray:
        voxel_mm = float(self._grid.voxel_mm.mean())
        for blur in _SEARCH_BLURS_VOXELS:
            moved = Bend(field_mm, self.nodes).on(self._grid).forward(self._image)
            residual = -self._misfit.gradient_at(phase, moved)
            equations = FlowEquations(1, self.nodes.shape, self._grid.shape, self._grid.voxel_mm)
            equations.add(moved / self._bright, residual / self._bright, np.ones(1, np.float32), 1, blur * voxel_mm)
            step_mm = equations.solve(field_mm[None], np.array([self._stiffness / (1 + blur) ** 2]))[0]
            step_mm /= np.maximum(np.linalg.norm(step_mm, axis=0) / ((1 + blur) * voxel_mm), 1)
            field_mm = (field_mm + self._fade * step_mm).astype(np.float32)
        return field_mm


def _smoothed(fields_mm: np.ndarray) -> np.ndarray:
    """Keeps their leading components along the beat, and so a field of 0. The rest is each phase's own streaks."""
    flat = fields_mm.reshape(len(fields_mm), -1)
    courses = np.linalg.eigh(flat @ flat.T)[1][:, -_COMPONENTS:]
    return (courses @ (courses.T @ flat)).reshape(fields_mm.shape)
