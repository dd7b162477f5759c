"""A user's own 3D cine, set into a drawn trunk in the place of its heart."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import ndimage

from stillheart.errors import StillheartError
from stillheart.simulation.bodies.drawn_body import DrawnBody
from stillheart.simulation.bodies.tissues import Grid, smooth_step
from stillheart.simulation.subject import Subject

_LEAST_PHASES = 4
_RADIUS_MM, _JOIN_MM = 78.0, 10.0  # the cine takes over within this ball, which an adult's heart fills


class CineBody:
    """Its frames span one beat from the R wave. It is centred on what moves, and scaled so that blood is about 1."""

    def __init__(self, subject: Subject) -> None:
        from stillheart.export.reading import read_stored

        stored, self._trunk, self._size = read_stored(Path(subject.cine)), DrawnBody(subject), subject.size
        frames, self._geometry = stored.pixels, stored.geometry
        if len(frames) < _LEAST_PHASES or stored.is_size_assumed or not np.ptp(frames, axis=0).any():
            raise StillheartError(
                f"{subject.cine} must be a cine of {_LEAST_PHASES} or more phases, with its voxel size"
            )
        moves = ndimage.gaussian_filter(frames.var(0), 5 / self._geometry.voxel_mm[::-1])
        moves = moves >= 0.2 * moves.max()
        self._centre_mm = self._geometry.to_patient(np.argwhere(moves).mean(0)[::-1])
        self._frames = frames / np.percentile(frames[0][moves], 90)
        self._scale = subject.size * np.array([-1 if subject.mirrored else 1, 1, 1])
        systole = int(np.clip(np.square(frames - frames[0])[:, moves].sum(1).argmax(), 1, len(frames) - 2))
        # The subject's own beat, with its systole at the cine's, gives each frame its state.
        rr_s = np.array(subject.rr_ms / 1000)
        times_s = np.interp(
            np.arange(len(frames)), [0, systole, len(frames)], np.r_[0, subject.landmarks_s(rr_s)[0], rr_s]
        )
        states = subject.contraction_in_beat(times_s, rr_s) * np.where(np.arange(len(frames)) < systole, -1, 1)
        self.states, first = np.unique(np.r_[states, -1], return_index=True)
        self._frame_of_state, self.landmarks = np.r_[np.arange(len(frames)), systole][first], self._trunk.landmarks

    def render(self, grid: Grid) -> np.ndarray:
        return self._trunk.render(grid)

    def in_each_state(self, grid: Grid) -> Callable[[float], np.ndarray]:
        offsets_mm = (grid.nodes_mm(0.5 * grid.voxel_mm) - self.landmarks.heart_mm) / self._scale
        place = np.moveaxis(self._geometry.to_voxels(self._centre_mm + offsets_mm)[..., ::-1], -1, 0).astype("f4")
        share = smooth_step((_RADIUS_MM - np.linalg.norm(offsets_mm, axis=-1)) / _JOIN_MM + 1).astype("f4")
        share *= ndimage.map_coordinates(np.ones(self._frames.shape[1:], "f4"), place, order=1, mode="grid-constant")
        around = (1 - share) * self.render(grid)

        def in_state(state: float) -> np.ndarray:
            weights = np.array([np.interp(state, self.states, own) for own in np.eye(len(self.states))], "f4")
            frame = np.tensordot(weights, self._frames[self._frame_of_state], 1)
            return np.asarray(around + share * ndimage.map_coordinates(frame, place, order=1, mode="nearest"))

        return in_state

    def beat_mm(self, points_mm: np.ndarray, contraction: float) -> np.ndarray:
        return np.zeros_like(points_mm)

    def in_cavity(self, points_mm: np.ndarray) -> np.ndarray:
        raise StillheartError(
            "a cine that is given as the anatomy has no true volumes; `stillheart measure` measures it"
        )
