"""Bringing together the periods between a patient's movements."""

from dataclasses import dataclass

import numpy as np

from stillheart.anatomy.heart import Region
from stillheart.encoding.coils import root_sum_of_squares
from stillheart.encoding.gridding import CoarseGridding
from stillheart.encoding.samples import Samples, some_of
from stillheart.motion.registration import translation_mm

MATRIX = 36
_MOST_READOUTS = 8000
_MIDDLE_FOVS = 0.3  # the radius in which the heart is expected
_LEAST_LIKENESS = 0.9  # a correlation; below it the body has turned or bent, and no shift will do
_MIXING_GAIN = 0.5  # of the misfit. Streaks alone let a mixing take off about a fifth


@dataclass
class Period:
    """A stretch of the scan in which the patient lay still, and how it relates to the first."""

    shift_mm: np.ndarray
    """(3,) along image x, y, z, from the reference."""
    coil_mixing: np.ndarray | None
    """(coil, coil): data @ this are as the reference's coils would see them. None if the coils moved with the body."""
    is_registered: bool


class Periods:
    """Of a scan whose `samples` are whole, with readouts chosen by masks (readout,)."""

    def __init__(self, samples: Samples) -> None:
        self._coarse = coarse = CoarseGridding(samples, float(samples.fov_mm.max()) / MATRIX, window=0.7)
        self._region = Region(np.zeros(3), _MIDDLE_FOVS * samples.fov_mm).weights(coarse.shape, coarse.voxel_mm)

    def register(self, reference: np.ndarray, chosen: np.ndarray) -> Period:
        """The coil maps of the `chosen` readouts are taken as mixtures of the reference's, S_p = S M^-1.

        M is fitted to the coil images of half of each period's readouts, and kept if it explains the other half.
        """
        fixed = self._halves(reference)
        magnitudes = [root_sum_of_squares(halves.sum(0)) for halves in (fixed, self._halves(chosen))]
        shift_mm = translation_mm(magnitudes[0], magnitudes[1], self._region, self._coarse.voxel_mm)
        wanted, moved = (halves[:, self._region > 0] for halves in (fixed, self._halves(chosen, shift_mm)))
        moved *= np.vdot(moved, wanted) / np.vdot(moved, moved)  # wash-out and drift are another term's
        gram = moved[0].conj().T @ moved[0]
        gram += 1e-3 * np.trace(gram).real / len(gram) * np.eye(len(gram))
        mixing = np.eye(len(gram)) + np.linalg.solve(gram, moved[0].conj().T @ (wanted[0] - moved[0]))
        before, after = (np.linalg.norm(wanted[1] - trial) ** 2 for trial in (moved[1], moved[1] @ mixing))
        likeness = np.corrcoef(root_sum_of_squares(wanted.sum(0)), root_sum_of_squares(moved.sum(0)))[0, 1]
        kept = mixing.astype(np.complex64) if after < _MIXING_GAIN * before else None
        return Period(shift_mm, kept, bool(likeness > _LEAST_LIKENESS))

    def change_point(self, before: np.ndarray, after: np.ndarray, between: np.ndarray) -> int:
        """The last of the readouts `between` that the image from `before` predicts better than that from `after`."""
        readouts = np.flatnonzero(between)
        near = CoarseGridding(self._coarse.samples.subset(readouts), float(self._coarse.samples.fov_mm.max()) / MATRIX)
        rests = (near.without(self._halves(period).mean(0)).data for period in (before, after))
        # Outer samples tell a shift best, and have least of the breath's change in the whole body's signal.
        radius = np.linalg.norm(near.samples.trajectory[:], axis=-1)
        first, second = (np.square(root_sum_of_squares(rest) * radius).sum(1) for rest in rests)
        return int(readouts[np.cumsum((first - second) / (first + second + 1e-30)).argmin()])

    def _halves(self, chosen: np.ndarray, shift_mm: np.ndarray | None = None) -> np.ndarray:
        """(2, z, y, x, coil)."""
        readouts = np.flatnonzero(chosen)[some_of(int(chosen.sum()), _MOST_READOUTS)]
        is_first = np.random.default_rng(0).random(len(readouts)) < 0.5
        parts = readouts[is_first], readouts[~is_first]
        shifts = (None if shift_mm is None else np.tile(shift_mm, (len(part), 1)) for part in parts)
        return np.array(
            [self._coarse.images(part, shifts_mm=undone_mm) for part, undone_mm in zip(parts, shifts, strict=True)]
        )
