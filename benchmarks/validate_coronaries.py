"""The tracer and the reformats on 20 adults that nothing was tuned on.

The images are the true ones at 1.25 mm, with blur and noise added, at end-diastole, where no warp changes a width.
The benchmark `exam` traces a reconstruction.
"""

import numpy as np
from scipy import ndimage, spatial

from benchmarks.harness import state
from stillheart.anatomy.chambers import find_chambers
from stillheart.anatomy.coronaries.lumen import Lumen
from stillheart.anatomy.coronaries.tree import find_tree
from stillheart.anatomy.frame import Frame
from stillheart.chain.heart.pictures import frame_of
from stillheart.export.curved import soap_bubble
from stillheart.mrd.geometry import Geometry
from stillheart.simulation.bodies.adult import Adult
from stillheart.simulation.bodies.coronaries import NARROWING_AT_MM
from stillheart.simulation.bodies.drawn_body import DrawnBody
from stillheart.simulation.bodies.tissues import Grid
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject
from stillheart.simulation.truth import Truth

SEEDS = range(741, 761)
_BLUR_VOXELS, _NOISE = 0.45, 0.025


def misses_mm(points_mm: np.ndarray, true_mm: np.ndarray) -> np.ndarray:
    places = np.linspace(0, len(true_mm) - 1, 8 * len(true_mm))
    dense_mm = np.stack([np.interp(places, np.arange(len(true_mm)), axis) for axis in true_mm.T], 1)
    return np.asarray(spatial.KDTree(dense_mm).query(points_mm)[0])


def narrowing_percent(image: np.ndarray, geometry: Geometry, line_mm: np.ndarray) -> float:
    """In the reformat: the least width at half height from 20 to 34 mm along, against the widths either side."""
    pixels, view, _ = soap_bubble(image, geometry, line_mm[:60])
    line = view.to_voxels(line_mm[:48])[:, 1::-1]
    across = np.gradient(line, axis=0)[:, ::-1] * [1, -1]
    across /= np.linalg.norm(across, axis=1, keepdims=True) * view.voxel_mm[0]
    places = line[:, None] + np.linspace(-3.5, 3.5, 141)[:, None] * across[:, None]
    profiles = ndimage.uniform_filter1d(ndimage.map_coordinates(pixels[0], np.moveaxis(places, -1, 0)), 3, axis=0)
    halves = (profiles[:, 70] + np.percentile(profiles, 15, axis=1)) / 2
    widths = sum(
        np.logical_and.accumulate(side > halves[:, None], 1).sum(1) for side in (profiles[:, 70:], profiles[:, 69::-1])
    )
    at, widths = int(NARROWING_AT_MM), np.asarray(widths)
    return float(
        100 * (1 - widths[at - 5 : at + 6].min() / np.median(np.r_[widths[at - 16 : at - 9], widths[at + 9 :]]))
    )


def traced(image: np.ndarray, geometry: Geometry, simulation: Simulation, contraction: float) -> dict[str, float]:
    """The errors of what is found in an image. One that is missing counts as infinite."""
    assert isinstance(simulation.anatomy, Adult)
    true, frame = simulation.anatomy.arteries_mm(contraction), frame_of(geometry)
    chambers = find_chambers(image, frame)
    tree = chambers and find_tree(Lumen(image, frame, chambers), chambers)
    lines = {name: artery.points_mm for name, artery in tree.arteries.items()} if tree else {}
    ostia = [np.linalg.norm(lines[n][0] - true[n][0]) if n in lines else np.inf for n in ("RCA", "LM")]
    left = {"LAD": ["LM", "LAD"], "LCX": ["LM", "LCX"], "RCA": ["RCA"]}
    off = {n: misses_mm(lines[n], np.vstack([true[part] for part in left[n]])) for n in left if n in lines}
    first = [off[n][:40].mean() if len(off.get(n, ())) >= 40 else np.inf for n in ("RCA", "LAD")]
    found = {"ostia_mm": max(ostia), "first_mm": max(first), "furthest_mm": max(map(max, off.values()), default=0)}
    found["narrowing"] = narrowing_percent(image, geometry, lines["RCA"]) if len(lines.get("RCA", ())) > 48 else np.nan
    return {name: float(value) for name, value in (found | {n: len(line) for n, line in lines.items()}).items()}


def study(seed: int) -> dict[str, float]:
    random = np.random.default_rng(seed)
    traits = {"mirrored": seed % 5 == 0, "anomalous_ostium": seed % 4 == 0, "narrowing": 0.5 * (seed % 3 == 0)}
    subject = Subject.model_validate({"seed": seed, "anatomy": "adult", "fat": random.uniform(0.15, 0.5)} | traits)
    simulation = Simulation(subject, Protocol.preset(matrix=(144,) * 3, fov_mm=(180,) * 3, shots=50))
    image = ndimage.gaussian_filter(Truth(simulation).image(0), _BLUR_VOXELS)
    image = np.abs(image + random.normal(0, _NOISE * np.percentile(image, 99), image.shape)).astype(np.float32)
    found = traced(image, simulation.geometry, simulation, 0)
    print(f"  {seed}:", ", ".join(f"{name} {value:.1f}" for name, value in found.items()), flush=True)
    return found | {"is_narrowed": subject.narrowing > 0}


def traced_where_none_is(seed: int) -> bool:
    """In a heart with veins and any fat but no coronaries, at 1.2 to 2.2 mm."""
    random = np.random.default_rng(seed)
    body = DrawnBody(Subject(seed=seed, anatomy="adult", fat=random.uniform(0.15, 1.0), has_coronaries=False))
    grid = Grid.over(body.landmarks.heart_mm, np.full(3, 165.0), random.uniform(1.2, 2.2))
    image = np.abs(ndimage.gaussian_filter(body.render(grid), _BLUR_VOXELS) + random.normal(0, _NOISE, grid.shape))
    frame = Frame(grid.shape, grid.centre_mm, grid.voxel_mm * np.eye(3)[::-1])
    chambers = find_chambers(image := image.astype(np.float32), frame)
    return bool((tree := chambers and find_tree(Lumen(image, frame, chambers), chambers)) and tree.arteries)


def main() -> None:
    state("hearts without coronaries in which one is drawn", sum(map(traced_where_none_is, SEEDS)), at_most=0)
    rows = [study(seed) for seed in SEEDS]
    of = {name: np.array([row.get(name, 0) for row in rows]) for name in {name for row in rows for name in row}}
    state("both ostia within 3 mm", (of["ostia_mm"] <= 3).sum(), at_least=19)
    state("the first 40 mm of RCA and LAD within 1 mm", (of["first_mm"] <= 1).sum(), at_least=18)
    state("furthest from its artery's middle, mm", of["furthest_mm"].max(), at_most=3)
    print("median lengths, mm:", {name: float(np.median(of[name])) for name in ("RCA", "LM", "LAD", "LCX")})
    narrowed, smooth = of["narrowing"][of["is_narrowed"]], of["narrowing"][~of["is_narrowed"]]
    state("a narrowing of 50% reads at least", np.nanmin(narrowed), at_least=40)
    state("and at most", np.nanmax(narrowed), at_most=60)
    state("a smooth vessel reads at most", np.nanmax(smooth), at_most=20)
