"""A buffered scan, and the selections of its readouts that make images."""

from dataclasses import dataclass, field, replace
from typing import Self, cast

import numpy as np

from stillheart.chain.volume import Volume
from stillheart.encoding.effects.cardiac_motion import CardiacMotionField
from stillheart.encoding.effects.displacement import Displacement
from stillheart.encoding.samples import Samples
from stillheart.encoding.terms import Effect
from stillheart.encoding.trajectory import CartesianLines, Curves, Spokes, Trajectory
from stillheart.errors import StillheartError, TooLittleData
from stillheart.kernels.rows import ChosenRows, Rows
from stillheart.motion.breathing.inav import BeatShifts
from stillheart.motion.centre_gating import centre_components
from stillheart.motion.components import Components, projection_components
from stillheart.motion.gating import Gating
from stillheart.motion.pilot_tone import tone_components
from stillheart.mrd.geometry import Geometry
from stillheart.mrd.messages import Flag, Waveform, flagged
from stillheart.recon.outside.surroundings import Surroundings


class Whitened:
    """Tells later steps that the readouts after it have noise of unit variance."""


@dataclass
class Projections:
    """The head-foot projection that each shot begins with, or that a stack's partitions give.

    Where no spoke repeats, each few spokes are a shot, and its two positions are the parts of k-space's centre.
    """

    magnitude: Rows
    """(shot, coil, position), float32."""
    first_readout: np.ndarray
    """(shot,) index into the scan."""
    usable: np.ndarray
    """(shot,)."""
    step_mm: float = 0.0
    """Between positions, positive towards the head; 0 until the trajectory is known, and for centres."""
    times_s: np.ndarray | None = None
    """(shot,), if not the time of the first readout."""
    components: Components | None = field(default=None, init=False, repr=False)
    """Kept by `Scan.projection_components`. A changed copy starts without them."""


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
    effects: tuple[Effect, ...] = field(default=(), kw_only=True)
    """What acts on its readouts, such as a `Gain`. Every selection's samples have these."""
    echoes: tuple["Scan", ...] = field(default=(), kw_only=True)
    """The later echoes of a free-running scan, readout for readout. Motion is found in this one, the first."""

    def __post_init__(self) -> None:
        self.gating = self.gating and self.gating.in_breaths()

    @property
    def k(self) -> Trajectory:
        """Indexed by readouts, it gives (readout, sample, 3) in cycles per voxel."""
        if self.trajectory is None:
            raise StillheartError("the scan has no trajectory yet; put `trajectory` earlier in the chain")
        return self.trajectory

    @property
    def shots(self) -> Projections:
        """The shots' projections. A scan that has none is refused here."""
        if self.projections is None or self.projections.usable.sum() < 2:
            raise TooLittleData(
                "the scan has nothing to be gated by, which takes 3D spokes with time stamps or a TR; "
                "`default` reconstructs it without gating"
            )
        return self.projections

    @property
    def shot_times_s(self) -> np.ndarray:
        """The time (shot,) of each projection."""
        return self.times_s[self.shots.first_readout] if self.shots.times_s is None else self.shots.times_s

    @property
    def shot_of_readout(self) -> np.ndarray:
        """The shot (readout,) that each readout belongs to."""
        return np.searchsorted(self.shots.first_readout, np.arange(len(self.heads)), "right") - 1

    def projection_components(self) -> Components:
        """Return what self-gating starts from. They are worked out once."""
        shots, used = self.shots, np.flatnonzero(self.shots.usable)
        if shots.components is None and not shots.step_mm:
            shots.components = centre_components(shots.magnitude[used], self.shot_times_s[used])
        elif shots.components is None:
            times_s, azimuth = self.shot_times_s[used], self.azimuth_before(used)
            shots.components = projection_components(shots.magnitude[used], times_s, shots.step_mm, azimuth)
        return shots.components

    def azimuth_before(self, shots: np.ndarray) -> np.ndarray | None:
        """In radians, of the spoke before each shot, whose eddy currents reach its projection."""
        if not (isinstance(self.k, Spokes) and self.shots.step_mm):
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

    def select(self, chosen: np.ndarray | bool, *words: str) -> "Selection":
        """The usable ones of the readouts that a mask chooses. `words` start the series' description."""
        readouts = np.flatnonzero(self.usable & chosen)
        if not len(readouts):
            raise TooLittleData(f"no readouts are left for the {' '.join(words) or 'requested'} image")
        return Selection(self, readouts, words)


@dataclass(frozen=True)
class BeatModel:
    """How a selection's cardiac phases are tied to each other."""

    motion: CardiacMotionField
    resting_phase: int
    weight: float
    """Of the prior along the beat."""
    iterations: int


@dataclass
class Selection:
    """The readouts that make one image."""

    scan: Scan
    readouts: np.ndarray
    """Ascending indices into the scan."""
    words: tuple[str, ...] = ()
    weights: np.ndarray | None = None
    """(selected readout,) from 0 to 1: how much each counts."""
    displacement: Displacement | None = None
    comments: tuple[str, ...] = ()
    trigger_time_ms: float | None = None
    coil_mixing: np.ndarray | None = field(default=None, kw_only=True)
    """(coil, fewer): the virtual coils that `samples` gives, unless it is lazy."""
    surroundings: Surroundings | None = field(default=None, kw_only=True)
    """As those coils see it. `samples` takes its signal out, unless it is lazy or coarse."""
    effects: tuple[Effect, ...] = field(default=(), kw_only=True)
    """What acts on the selected readouts besides motion, such as a `Gain`."""
    beat: BeatModel | None = field(default=None, kw_only=True)
    """With this, a solver goes on from the resting image to every cardiac phase."""

    @property
    def is_cartesian(self) -> bool:
        """Whether its readouts are lines of a grid."""
        return isinstance(self.scan.k, CartesianLines)

    @property
    def can_be_lazy(self) -> bool:
        """Whether `samples(lazy=True)` has the same data, but for the surroundings."""
        return self.coil_mixing is None

    def subset(self, which: np.ndarray) -> Self:
        """Some of the selected readouts, with all that is attached to them."""
        return replace(
            self, readouts=self.readouts[which], weights=None if self.weights is None else self.weights[which],
            displacement=self.displacement and self.displacement.subset(which),
            effects=tuple(effect.subset(which) for effect in self.effects),
            beat=self.beat and replace(self.beat, motion=self.beat.motion.subset(which)),
        )  # fmt: skip

    def at_rest(self) -> "Selection":
        """Return the readouts that show the heart at rest, which by default are all."""
        return self

    def whole_beats(self) -> "Selection":
        """Every readout, for what does not beat. Each takes the motion of a selected one with the same breath."""
        scan = self.scan
        everything = replace(scan.select(True), coil_mixing=self.coil_mixing)
        if self.displacement and scan.gating:
            depths, wanted = (scan.gating.breathing_at(scan.times_s[s.readouts]) for s in (self, everything))
            order = np.argsort(depths)
            nearest = order[np.searchsorted(depths[order], wanted).clip(0, len(depths) - 1)]
            everything.displacement = self.displacement.subset(nearest)
        return everything

    def samples(self, resolution_mm: float | None = None, lazy: bool = False) -> Samples:
        """The data as plain arrays for the numerical packages, cut to about `resolution_mm` where that saves work.

        With `lazy` the data are not copied, but read from the scan whenever they are indexed.
        """
        scan, kept = self.scan, slice(None)
        whole = scan.k
        if isinstance(whole, Curves) and isinstance(whole.k, Rows):  # only what is kept of them is copied
            trajectory: Trajectory = Curves(ChosenRows(whole.k, self.readouts))
        else:
            trajectory = whole.subset(self.readouts)
        if resolution_mm:
            kept = trajectory.samples_within(float(scan.geometry.voxel_mm.max()) / resolution_mm / 2)
        data = cast(np.ndarray, ChosenRows(scan.data, self.readouts, kept)) if lazy else scan.data[self.readouts, kept]
        if self.coil_mixing is not None and not lazy:
            data = (data.reshape(-1, data.shape[2]) @ self.coil_mixing).reshape(*data.shape[:2], -1)
        samples = Samples(
            data, trajectory if lazy and not resolution_mm else trajectory.cropped(kept), scan.geometry.shape,
            scan.geometry.voxel_mm, self.weights, self.displacement, scan.noise_sigma,
            None if scan.reference is None else scan.reference[self.readouts],
            effects=(*(effect.subset(self.readouts) for effect in scan.effects), *self.effects),
        )  # fmt: skip
        if self.surroundings and not lazy and not resolution_mm:
            self.surroundings.remove_from(samples)
        return samples

    def volume(self, pixels: np.ndarray, *words: str) -> Volume:
        """An image of these readouts."""
        remoteness = np.where(flagged(self.scan.heads, Flag.CALIBRATION_ONLY)[self.readouts], np.inf, 0)
        if isinstance(lines := self.scan.k, CartesianLines):
            remoteness += np.abs(lines.steps[self.readouts] - np.array(lines.grid_shape[:2]) // 2).sum(1)
        head = self.scan.heads[self.readouts[remoteness.argmin()]]
        counters = {name: int(head["idx"][name]) for name in ("slice", "contrast", "phase", "repetition", "set")}
        words = tuple(dict.fromkeys(self.words + words))
        trigger_ms = self.trigger_time_ms
        if trigger_ms is None and self.scan.is_cine_frame:
            trigger_ms = float(np.median(self.scan.heads["physiology_time_stamp"][:, 0])) * self.scan.tick_ms
        return Volume(pixels, self.scan.geometry, words, head, counters, self.comments, trigger_ms)
