"""The middle of a free-running scan's spokes, from which their directions are found."""

from dataclasses import dataclass

import numpy as np

from stillheart.encoding.coils import compression_matrix
from stillheart.encoding.trajectory import GOLDEN_ANGLE

_COILS = 4
_REACH_SAMPLES = 24
_MOST_SHOTS = 700
_HARMONICS = 12
_SMOOTH_SAMPLES = 8  # this near the echo, the signal hardly changes from one ring of spokes to the next


@dataclass
class SpokeCentres:
    data: np.ndarray
    """(shot, spoke, sample, coil), complex64, scaled by each shot's first spoke."""
    shots: np.ndarray
    """(shot,): their numbers in the scan."""
    positions: np.ndarray
    """(sample,): from the echo, in samples of the readout's plateau."""

    def azimuth_step(self) -> float:
        """The turn in radians from one spoke of a shot to the next, which is the shot count times the golden angle.

        Along the shots, spoke l samples a ring at azimuths s G. Its harmonics c_lm = sum_s x_ls exp(-i m s G) are
        those of the next ring turned by the step d, which so maximises Re sum c_(l+1)m conj(c_lm) exp(-i m d).
        """
        rings = self.data[:, 1:, np.abs(self.positions) <= _SMOOTH_SAMPLES]
        orders = np.r_[-_HARMONICS:0, 1 : _HARMONICS + 1]
        taper = np.hanning(len(rings) + 2)[1:-1]
        waves = (np.exp(-1j * GOLDEN_ANGLE * np.outer(orders, self.shots)) * taper).astype(np.complex64)
        harmonics = np.tensordot(waves, rings - rings.mean(0), 1)
        products = (harmonics[:, 1:] * harmonics[:, :-1].conj()).sum((1, 2, 3))
        steps = np.arange(0, 2 * np.pi, 1e-3)
        return float(steps[(np.exp(-1j * np.outer(steps, orders)) @ products).real.argmax()])

    def share_out_of_step(self) -> float:
        """Of the shots, those in which another spoke is far more like the usual first spoke than their own first is."""
        middle = self.data[:, :, np.abs(self.positions) <= _SMOOTH_SAMPLES]
        early = middle[: len(middle) // 8 + 1, 0]
        distances = np.square(np.abs(middle - early.mean(0))).sum((2, 3))
        return float(np.mean(distances[:, 0] > 2 * distances[:, 2:].min(1, initial=np.inf)))


class SpokeCollector:
    """Keeps the middle of whole shots as they stream by, in few coils, and fewer shots the more there are."""

    def __init__(self, spokes_per_shot: int, positions: np.ndarray) -> None:
        self._length, self._kept = spokes_per_shot, np.flatnonzero(np.abs(positions) <= _REACH_SAMPLES)
        self._positions = positions[self._kept]
        self._shots: dict[int, list[np.ndarray]] = {}
        self._matrix: np.ndarray | None = None
        self._stride = 1

    def add(self, data: np.ndarray, shot: np.ndarray) -> None:
        """data: (readout, coil, sample); shot: (readout,)."""
        chosen = np.flatnonzero(shot % self._stride == 0)
        middle = data[chosen, :, self._kept[0] : self._kept[-1] + 1]
        finite = np.isfinite(middle).all((1, 2))
        if finite.any():
            if self._matrix is None:
                self._matrix = compression_matrix(middle[finite], _COILS)[0]
            for number, spoke in zip(shot[chosen][finite].tolist(), self._matrix @ middle[finite], strict=True):
                self._shots.setdefault(number, []).append(spoke.T)
        if len(self._shots) > _MOST_SHOTS:
            self._stride *= 2
            self._shots = {number: spokes for number, spokes in self._shots.items() if number % self._stride == 0}

    def centres(self) -> SpokeCentres | None:
        """None if no shot is whole."""
        whole = {number: spokes for number, spokes in self._shots.items() if len(spokes) == self._length}
        if not whole:
            return None
        data = np.array(list(whole.values()))
        data /= np.float32(np.abs(data[:, 0]).max() or 1)
        level = np.linalg.norm(data[:, 0], axis=(1, 2))
        outer = np.abs(data[:, :, np.abs(self._positions) > _SMOOTH_SAMPLES]).max((1, 2, 3), initial=0)
        sound = (level > 0) & (outer <= 5 * np.median(outer))  # a spike would outweigh every edge
        if not sound.any():
            return None
        return SpokeCentres(data[sound] / level[sound, None, None, None], np.array(list(whole))[sound], self._positions)
