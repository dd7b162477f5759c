"""A buffered scan, and what steps attach to it."""

from dataclasses import dataclass, field

import numpy as np

from stillheart.chain.selection import Selection
from stillheart.encoding.rows import Rows
from stillheart.encoding.trajectory import Spokes, Trajectory
from stillheart.errors import StillheartError
from stillheart.motion.components import Components, projection_components
from stillheart.motion.gating import Gating
from stillheart.motion.inav import BeatShifts
from stillheart.motion.pilot_tone import tone_components
from stillheart.mrd.geometry import Geometry
from stillheart.mrd.messages import Waveform


class Whitened:
    """Tells later steps that the readouts after it have noise of unit variance."""


@dataclass
class Projections:
    """The head-foot projection that each shot begins with, or that a stack's partitions give."""

    magnitude: Rows
    """(shot, coil, position), float32."""
    first_readout: np.ndarray
    """(shot,) index into the scan."""
    usable: np.ndarray
    """(shot,)."""
    step_mm: float = 0.0
    """Between positions, positive towards the head; 0 until the trajectory is known."""
    times_s: np.ndarray | None = None
    """(shot,), if not the time of the first readout."""


@dataclass
class Scan:
    """All imaging readouts of one slice, contrast, phase, repetition and set. Selecting steps pass it on."""

    heads: np.ndarray
    data: Rows
    """(readout, sample, coil), complex64."""
    sent_trajectory: Rows
    """(readout, sample, dimension)."""
    usable: np.ndarray
    """(readout,); false for corrupt readouts, self-gating spokes and those before steady state."""
    times_s: np.ndarray
    """(readout,) since the first."""
    tick_ms: float
    geometry: Geometry
    """Of the images."""
    noise_sigma: float | None = None
    """Of a complex sample, if a noise measurement gave it."""
    waveforms: list[Waveform] = field(default_factory=list)
    projections: Projections | None = None
    navigation: BeatShifts | None = None
    trajectory: Trajectory | None = None
    gating: Gating | None = None
    sent_reach: np.ndarray | None = None
    """(dimension,): the largest sent |k| in any image of the measurement, if it has several."""
    reference: np.ndarray | None = None
    """(readout,): a reference scan, which gives coil maps and stays out of the image."""
    pilot_tone: np.ndarray | None = None
    """(readout, coil), complex64: its strength in the scanner's own coils, if there is one."""
    is_cine_frame: bool = False
    """Whether it is one of several cardiac phases that the scanner has counted and timed."""

    # Gadgets of earlier releases ask whether they have part of a scan. They only ever get whole ones.
    complete = is_due = follows_snapshots = True
    is_rehearsal, share_received = False, 1.0

    def stands_for(self, whole: "Scan") -> bool:
        return False

    @property
    def k(self) -> Trajectory:
        """Indexed by readouts, it gives (readout, sample, 3) in cycles per voxel."""
        if self.trajectory is None:
            raise StillheartError("the scan has no trajectory yet; put `trajectory` earlier in the chain")
        return self.trajectory

    @property
    def shots(self) -> Projections:
        if self.projections is None or self.projections.usable.sum() < 2:
            raise StillheartError(
                "the scan has no repeated head-foot projections: idx.segment must count shots, "
                "or set trajectory.spokes_per_shot. `default` reconstructs it without them"
            )
        return self.projections

    @property
    def shot_times_s(self) -> np.ndarray:
        return self.times_s[self.shots.first_readout] if self.shots.times_s is None else self.shots.times_s

    @property
    def shot_of_readout(self) -> np.ndarray:
        return np.searchsorted(self.shots.first_readout, np.arange(len(self.heads)), "right") - 1

    def projection_components(self) -> Components:
        """What self-gating starts from."""
        shots = np.flatnonzero(self.shots.usable)
        azimuth = self.azimuth_before(shots)
        return projection_components(self.shots.magnitude[shots], self.shot_times_s[shots], self.shots.step_mm, azimuth)

    def azimuth_before(self, shots: np.ndarray) -> np.ndarray | None:
        """In radians, of the spoke before each shot, whose eddy currents reach its projection."""
        if not isinstance(self.k, Spokes):
            return None
        previous = self.k.directions[self.shots.first_readout[shots] - 1]
        return np.arctan2(previous[:, 1], previous[:, 0])

    def tone_components(self) -> Components:
        """The same from the Pilot Tone, averaged over each shot."""
        if self.pilot_tone is None:
            raise StillheartError("no Pilot Tone was found in this scan; leave its source of motion at the default")
        first, shots = self.shots.first_readout, np.flatnonzero(self.shots.usable)
        counts = np.add.reduceat(self.usable, first, dtype=int).clip(1)
        strengths = np.add.reduceat(self.pilot_tone * self.usable[:, None], first) / counts[:, None]
        times_s = np.add.reduceat(self.times_s * self.usable, first) / counts
        shots = shots[strengths[shots].any(1)]
        return tone_components(strengths[shots], times_s[shots], self.projection_components())

    def select(self, chosen: np.ndarray | bool, *words: str) -> Selection:
        """The usable ones of the readouts that a mask chooses. `words` start the series' description."""
        readouts = np.flatnonzero(self.usable & chosen)
        if not len(readouts):
            raise StillheartError(f"no readouts are left for the {' '.join(words) or 'requested'} image")
        return Selection(self, readouts, words)
