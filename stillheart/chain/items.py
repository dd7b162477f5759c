"""What flows between gadgets, besides the MRD messages `Readouts`, `Waveform` and `Image`."""

from dataclasses import dataclass, field, replace

import numpy as np

from stillheart.encoding.displacement import Displacement
from stillheart.encoding.rows import Rows
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import CartesianLines, Spokes, Trajectory
from stillheart.errors import StillheartError
from stillheart.motion.components import Components, projection_components
from stillheart.motion.gating import Gating
from stillheart.motion.inav import BeatShifts
from stillheart.motion.pilot_tone import tone_components
from stillheart.mrd.geometry import Geometry
from stillheart.mrd.messages import Flag, Meta, Waveform, flagged

_NEARLY_ALL = 0.85  # of the readouts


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
    share_received: float = 1.0
    """Below 1 for the snapshots that `buffer` can send while the scan goes on."""
    is_rehearsal: bool = False
    """A snapshot on which the costly steps run once, so that they can start from there when the scan ends."""
    follows_snapshots: bool = True
    """False if the snapshots turn out to have had the wrong trajectory, so that no work on them may be used."""
    sent_reach: np.ndarray | None = None
    """(dimension,): the largest sent |k| in any image of the measurement, if it has several."""
    reference: np.ndarray | None = None
    """(readout,): a reference scan, which gives coil maps and stays out of the image."""
    pilot_tone: np.ndarray | None = None
    """(readout, coil), complex64: its strength in the scanner's own coils, if there is one."""

    @property
    def complete(self) -> bool:
        return self.share_received == 1

    @property
    def is_due(self) -> bool:
        """Whether the costly steps should work on it."""
        return self.complete or self.is_rehearsal

    def stands_for(self, whole: "Scan") -> bool:
        """Whether this snapshot has so much of the `whole` scan that what was found in it need not be sought again."""
        return whole.follows_snapshots and not self.complete and len(self.heads) >= _NEARLY_ALL * len(whole.heads)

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
        shots, azimuth = np.flatnonzero(self.shots.usable), None
        if isinstance(self.k, Spokes):
            previous = self.k.directions[self.shots.first_readout[shots] - 1]
            azimuth = np.arctan2(previous[:, 1], previous[:, 0])
        return projection_components(self.shots.magnitude[shots], self.shot_times_s[shots], self.shots.step_mm, azimuth)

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

    def select(self, chosen: np.ndarray | bool, *words: str) -> "Selection":
        """The usable ones of the readouts that a mask chooses. `words` start the series' description."""
        readouts = np.flatnonzero(self.usable & chosen)
        if not len(readouts):
            raise StillheartError(f"no readouts are left for the {' '.join(words) or 'requested'} image")
        return Selection(self, readouts, words)


@dataclass
class Selection:
    """The readouts that make one image."""

    scan: Scan
    readouts: np.ndarray
    """Ascending indices into the scan."""
    words: tuple[str, ...] = ()
    weights: np.ndarray | None = None
    """(selected readout,) trust from 0 to 1."""
    displacement: Displacement | None = None
    comments: tuple[str, ...] = ()
    trigger_time_ms: float | None = None

    @property
    def is_cartesian(self) -> bool:
        return isinstance(self.scan.k, CartesianLines)

    def samples(self, resolution_mm: float | None = None) -> Samples:
        """The data as plain arrays for the numerical packages, cut to about `resolution_mm` where that saves work."""
        scan, trajectory = self.scan, self.scan.k.subset(self.readouts)
        kept = slice(None)
        if resolution_mm:
            kept = trajectory.samples_within(float(scan.geometry.voxel_mm.max()) / resolution_mm / 2)
        return Samples(
            scan.data[self.readouts, kept], trajectory.cropped(kept), scan.geometry.shape, scan.geometry.voxel_mm,
            self.weights, self.displacement, scan.noise_sigma,
            None if scan.reference is None else scan.reference[self.readouts],
        )  # fmt: skip

    def volume(self, pixels: np.ndarray, *words: str) -> "Volume":
        """An image of these readouts."""
        head = self.scan.heads[self.readouts[flagged(self.scan.heads[self.readouts], Flag.CALIBRATION_ONLY).argmin()]]
        counters = {name: int(head["idx"][name]) for name in ("slice", "contrast", "phase", "repetition", "set")}
        words = tuple(dict.fromkeys(self.words + words))
        return Volume(pixels, self.scan.geometry, words, head, counters, self.comments, self.trigger_time_ms)


@dataclass
class Bins(Selection):
    """A selection sorted by cardiac and respiratory state."""

    cardiac: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    """(selected readout,) bin."""
    respiratory: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    """(selected readout,) bin, 0 at end-expiration."""
    trigger_times_ms: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """(cardiac bin,)."""

    def frame(self, pixels: np.ndarray, respiratory: int, cardiac: int) -> "Volume":
        volume = self.volume(pixels, "5D")
        counters = volume.counters | {"set": respiratory, "phase": cardiac}
        return replace(volume, counters=counters, trigger_time_ms=float(self.trigger_times_ms[cardiac]))


@dataclass
class Volume:
    """A reconstructed image that has not been sent yet."""

    pixels: np.ndarray
    """(z, y, x), real or complex."""
    geometry: Geometry
    words: tuple[str, ...]
    """The series' description."""
    readout_head: np.void
    """Of a readout that went into it, for its ids and time stamps."""
    counters: dict[str, int]
    """slice, contrast, phase, repetition and set."""
    comments: tuple[str, ...] = ()
    trigger_time_ms: float | None = None
    meta: Meta = field(default_factory=dict)


@dataclass
class CoilImages:
    images: np.ndarray
    """(z, y, x, coil), complex64."""
    selection: Selection
