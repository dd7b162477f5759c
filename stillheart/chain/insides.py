"""What the steps have found, as plain arrays."""

import numpy as np

from stillheart.chain.scan import Scan, Selection
from stillheart.chain.selection import Bins
from stillheart.chain.still import Solved
from stillheart.encoding.cartesian import LineProfiles
from stillheart.encoding.effects.displacement import Deformation
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import CartesianLines
from stillheart.motion.gating import Gating
from stillheart.recon.calibration import cartesian_maps, non_cartesian_maps


class Insides:
    """Keeps the latest of each kind from the items that pass, and none of their readouts."""

    def __init__(self) -> None:
        self.gating: Gating | None = None
        self.bins: dict[str, np.ndarray] = {}
        self.motion: dict[str, np.ndarray] = {}
        self.coil_maps: np.ndarray | None = None

    def see(self, item: object) -> None:
        if isinstance(item, Solved) and item.still.maps is not None:
            self.coil_maps = item.still.maps
        if isinstance(item, Scan):
            self.gating = item.gating or self.gating
        if isinstance(item, Selection):
            self.gating, self.bins, self.motion = item.scan.gating, _bins(item), _motion(item)


def _bins(selection: Selection) -> dict[str, np.ndarray]:
    weights = np.ones(len(selection.readouts)) if selection.weights is None else selection.weights
    found = {"readouts": selection.readouts, "times_s": selection.scan.times_s[selection.readouts], "weights": weights}
    if isinstance(selection, Bins):
        found |= {name: getattr(selection, name) for name in ("cardiac", "respiratory", "trigger_times_ms")}
    return found


def _motion(selection: Selection) -> dict[str, np.ndarray]:
    found = {"shifts_mm": selection.displacement.shifts_mm[0]} if selection.displacement else {}
    if isinstance(bent := selection.displacement and selection.displacement.deformation, Deformation):
        found |= {"breath_fields_mm": bent.fields_mm, "breath_state": bent.state, "breath_node_mm": bent.node_mm}
    if beat := selection.beat and selection.beat.motion:
        found |= {
            "beat_fields_mm": beat.fields_mm,
            "beat_node_mm": beat.nodes.voxel_mm,
            "beat_centre_mm": beat.nodes.centre_mm,
        }
    return found


def maps_of(samples: Samples) -> np.ndarray:
    """Return the coil maps (z, y, x, coil) on the image's voxels, as a solver would estimate them."""
    if isinstance(samples.trajectory, CartesianLines):
        lines = LineProfiles.for_maps(samples)
        return lines.on_image_grid(cartesian_maps(lines, "adaptive"))
    return non_cartesian_maps(samples, "adaptive")
