"""How evenly a selection covers k-space, for the report."""

import numpy as np
from scipy.spatial import KDTree

from stillheart.chain.context import Context
from stillheart.chain.findings import Plot
from stillheart.chain.scan import Selection
from stillheart.encoding.trajectory import CartesianLines, Spokes

_MOST_POINTS = 4000


def record_coverage(selection: Selection, context: Context) -> None:
    """Plot where the readouts lie. For 3D spokes, also give the uniformity measure of the SIMBA paper."""
    k, name = selection.scan.k, " ".join(selection.words) or "image"
    title, some = f"k-space of {name}", selection.readouts[:: len(selection.readouts) // _MOST_POINTS + 1]
    if isinstance(k, CartesianLines):
        copies = np.zeros(k.grid_shape[:2])
        np.add.at(copies, tuple(k.steps[selection.readouts].T), 1)
        if len(copies) > 1:
            context.record(Plot(title, "ky step", "kz step", picture=copies > 0))
        context.record(**{f"{name}: share of lines acquired": round(float((copies > 0).mean()), 3)})
        return
    ends = k.directions[some] if isinstance(k, Spokes) else k[some][:, -1]
    context.record(Plot(title, "kx", "ky", points={"ends of readouts": (ends[:, 0], ends[:, 1])}))
    if isinstance(k, Spokes) and k.is_3d and len(some) > 4:
        directions = k.directions[selection.readouts]
        tree = KDTree(np.concatenate([directions, -directions]), balanced_tree=False)
        distances = tree.query(k.directions[some], 5)[0][:, 1:]
        spread = round(float(distances.std() / max(distances.mean(), 1e-12)), 3)
        context.record(**{f"{name}: relative SD of the distance to 4 neighbouring spokes": spread})
