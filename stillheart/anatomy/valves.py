"""Where each ventricle ends, through the beat.

Blood looks the same on both sides of an open valve, so a model puts the border somewhere else in each phase. It is
therefore asked once, and the ring of tissue about the valve is then followed.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from stillheart.anatomy.chambers import Chambers
from stillheart.anatomy.frame import Frame
from stillheart.anatomy.parts import Part

LEFT = (Part.LEFT_VENTRICLE, Part.LEFT_ATRIUM, Part.AORTIC_ROOT)
RIGHT = (Part.RIGHT_VENTRICLE, Part.RIGHT_ATRIUM, Part.PULMONARY_ARTERY)
_STEP_MM = 2.5
_RING, _SEARCHED = np.array([11, 19, 19]), np.array([10, 2, 2])  # in such steps, along the axis and across it
_NARROWINGS = (1, 0.9, 0.8)  # the ring contracts; one of fixed width would be matched where the heart is wider


class Valves:
    """Those of one ventricle. `parts` are that ventricle, its atrium and its artery."""

    def __init__(
        self, parts: tuple[Part, ...], chambers: Chambers, axes: np.ndarray, volume: np.ndarray, frame: Frame
    ) -> None:
        """`axes` (3, 3) are unit vectors, first the long axis. `volume` is the phase that `chambers` were found in."""
        self.parts, self._frame = parts, chambers.frame
        ventricle, atrium, artery = (ndimage.gaussian_filter(chambers.mask(p).astype("f4"), 1.5) for p in parts)
        self._inside = (ventricle + np.float32(1e-6)) / (ventricle + atrium + artery + np.float32(1e-6))
        middle_mm = chambers.frame.middle_of(ventricle * atrium + 1e-9 * atrium + 1e-18)
        self._near = Frame(tuple(_RING + 2 * _SEARCHED), middle_mm, _STEP_MM * chambers.scale * axes)
        rings = [
            Frame(tuple(_RING), middle_mm, self._near.steps_mm / [[1], [share], [share]]).sampled(volume, frame)
            for share in _NARROWINGS
        ]
        self._rings = _standardised(np.array(rings))

    def inside(self, volume: np.ndarray, frame: Frame, at: Frame) -> np.ndarray:
        """On `at`, from 1 on the ventricle's side of its valves to 0 beyond them, in the phase that `volume` shows."""
        places = sliding_window_view(self._near.sampled(volume, frame), tuple(_RING))
        likeness = np.array([(_standardised(across) @ self._rings.T).max() for across in places])
        best = int(np.clip(likeness.argmax(), 1, len(likeness) - 2))
        before, peak, after = likeness[best - 1 : best + 2]
        steps = best - _SEARCHED[0] + np.clip((after - before) / (2 * (2 * peak - before - after) + 1e-9), -1, 1)
        moved = replace(self._frame, centre_mm=self._frame.centre_mm + steps * self._near.steps_mm[0])
        return 1 - at.sampled(1 - self._inside, moved)


def _standardised(blocks: np.ndarray) -> np.ndarray:
    """Blocks (..., z, y, x) as rows of mean 0 and norm 1, whose products are then correlations. A flat one gives 0."""
    rows = np.array(blocks, np.float32, order="C").reshape(-1, _RING.prod())
    rows -= rows.mean(1, keepdims=True)
    return np.asarray(rows / np.sqrt(np.vecdot(rows, rows)).clip(1e-30)[:, None])
