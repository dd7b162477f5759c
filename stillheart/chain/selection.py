"""The readouts that make an image."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, cast

import numpy as np

from stillheart.chain.volume import Volume
from stillheart.encoding.displacement import Displacement
from stillheart.encoding.rows import ChosenRows, Rows
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import CartesianLines, Curves, Trajectory
from stillheart.mrd.messages import Flag, flagged
from stillheart.solvers.surroundings import Surroundings

if TYPE_CHECKING:
    from stillheart.chain.scan import Scan


@dataclass
class Selection:
    """The readouts that make one image."""

    scan: "Scan"
    readouts: np.ndarray
    """Ascending indices into the scan."""
    words: tuple[str, ...] = ()
    weights: np.ndarray | None = None
    """(selected readout,) trust from 0 to 1."""
    displacement: Displacement | None = None
    comments: tuple[str, ...] = ()
    trigger_time_ms: float | None = None
    coil_mixing: np.ndarray | None = field(default=None, kw_only=True)
    """(coil, fewer): the virtual coils that `samples` gives, unless it is lazy."""
    surroundings: Surroundings | None = field(default=None, kw_only=True)
    """As those coils see it. `samples` takes its signal out, unless it is lazy or coarse."""

    @property
    def is_cartesian(self) -> bool:
        return isinstance(self.scan.k, CartesianLines)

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
        )  # fmt: skip
        if self.surroundings and not lazy and not resolution_mm:
            self.surroundings.remove_from(samples)
        return samples

    def volume(self, pixels: np.ndarray, *words: str) -> Volume:
        """An image of these readouts."""
        head = self.scan.heads[self.readouts[flagged(self.scan.heads, Flag.CALIBRATION_ONLY)[self.readouts].argmin()]]
        counters = {name: int(head["idx"][name]) for name in ("slice", "contrast", "phase", "repetition", "set")}
        words = tuple(dict.fromkeys(self.words + words))
        trigger_ms = self.trigger_time_ms
        if trigger_ms is None and self.scan.is_cine_frame:
            trigger_ms = float(np.median(self.scan.heads["physiology_time_stamp"][:, 0])) * self.scan.tick_ms
        return Volume(pixels, self.scan.geometry, words, head, counters, self.comments, trigger_ms)


@dataclass
class Bins(Selection):
    """A selection sorted by cardiac and respiratory state."""

    cardiac: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    """(selected readout,) bin."""
    respiratory: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    """(selected readout,) bin, 0 at end-expiration."""
    trigger_times_ms: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """(cardiac bin,)."""

    def frame(self, pixels: np.ndarray, respiratory: int, cardiac: int) -> Volume:
        volume = self.volume(pixels, "5D")
        counters = volume.counters | {"set": respiratory, "phase": cardiac}
        return replace(volume, counters=counters, trigger_time_ms=float(self.trigger_times_ms[cardiac]))


@dataclass
class CoilImages:
    images: np.ndarray
    """(z, y, x, coil), complex64."""
    selection: Selection
