"""Both ventricles' outlines and numbers against experts', on real patients that no model was trained on.

$STILLHEART_TEST_DATA has ventricles/*.npz, from ACDC. $STILLHEART_SUNNYBROOK names a folder with link.csv,
dicoms/PATIENT/N.dcm and contourfiles/CASE/i-contours/ and o-contours/.
"""

import csv
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pydicom
from matplotlib.image import imsave
from skimage.draw import polygon2mask
from skimage.segmentation import find_boundaries

from benchmarks.harness import SCRATCH, state
from stillheart.anatomy.frame import Frame
from stillheart.anatomy.function import function_of
from stillheart.anatomy.outlines import outline, volumes_ml
from stillheart.anatomy.parts import Part

Patient = tuple[str, np.ndarray, np.ndarray, np.ndarray]
"""A name, a cine and the experts' labels (phase, z, y, x), and the voxel's size along z, y, x."""
_PARTS = (Part.LEFT_VENTRICLE, Part.MUSCLE, Part.RIGHT_VENTRICLE)
_PHASES, _SHOWN = 20, 80


def acdc(folder: Path) -> Iterator[Patient]:
    """The files have lost their voxel sizes, so volumes hold only as ratios."""
    for path in sorted((folder / "ventricles").glob("*.npz")):
        with np.load(path) as stored:
            yield path.stem, stored["signal"].astype(np.float32), stored["labels"], np.array([10, 1.5, 1.5])


def sunnybrook(folder: Path) -> Iterator[Patient]:
    """The two phases that have contours. Muscle has them at end-diastole alone, and the right ventricle none."""
    for patient, case in list(csv.reader((folder / "link.csv").read_text().splitlines()))[1:]:
        paths = sorted((folder / "dicoms" / patient).glob("*.dcm"), key=lambda path: int(path.stem))
        files = [pydicom.dcmread(path) for path in paths]
        cine = np.array([file.pixel_array for file in files], np.float32)
        cine = cine.reshape(-1, _PHASES, *cine.shape[1:]).swapaxes(0, 1)
        step_mm = np.subtract(files[_PHASES].ImagePositionPatient, files[0].ImagePositionPatient)
        labels = np.zeros(cine.shape, np.uint8)
        for kind, part in (("o", Part.MUSCLE), ("i", Part.LEFT_VENTRICLE)):
            for path in (folder / "contourfiles" / case / f"{kind}-contours").glob("*.txt"):
                z, phase = divmod(int(path.name.split("-")[2]) - 1, _PHASES)
                labels[phase, z][polygon2mask(cine.shape[2:], np.loadtxt(path)[:, ::-1] - 0.5)] = part
        if any(((plane == Part.MUSCLE).any() and _lies_bare(plane)) for plane in labels.reshape(-1, *cine.shape[2:])):
            labels[labels == Part.MUSCLE] = Part.NONE  # some copies give one patient another's outer contours
        drawn = np.argsort(-np.count_nonzero(labels, (1, 2, 3)))[:2]
        yield case, cine[drawn], labels[drawn], np.array([np.linalg.norm(step_mm), *files[0].PixelSpacing], float)


def _lies_bare(plane: np.ndarray) -> bool:
    blood = plane == Part.LEFT_VENTRICLE
    return bool(blood.any() and np.mean(plane[find_boundaries(blood, mode="outer")] == Part.MUSCLE) < 0.5)


def sheet(cine: np.ndarray, ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """One row: five slices from end to end in both phases, with our outline in red and theirs in green."""
    filled = np.flatnonzero((ours | theirs).any((0, 2, 3)))
    y, x = np.argwhere(theirs).mean(0)[2:].astype(int)
    tiles = []
    for phase in range(2):
        for z in np.linspace(filled[0], filled[-1], 5).round().astype(int):
            image, *labels = (np.pad(v[phase, z], _SHOWN // 2)[y:, x:][:_SHOWN, :_SHOWN] for v in (cine, ours, theirs))
            tile = np.kron((image / np.percentile(image, 99)).clip(0, 1)[..., None], np.ones((2, 2, 3)))
            for colour, own in enumerate(labels):
                tile[find_boundaries(np.kron(own, np.ones((2, 2), int)), mode="inner"), colour] = 1
            tiles.append(tile)
    return np.hstack(tiles)


def study(name: str, patients: Iterator[Patient]) -> None:
    dice, points, ratios, rows = [], [], [], []
    for patient, cine, theirs, voxel_mm in patients:
        frame = Frame(cine.shape[1:], np.zeros(3), np.diag(voxel_mm[::-1])[::-1])
        outlines = outline(cine, frame, is_oriented=False)
        assert outlines is not None, f"no heart was found in {patient}"
        ours = np.array([outlines.on(frame, phase) for phase in range(2)])
        found = function_of(outlines, volumes_ml(ours, frame))
        own, true, shared = (
            np.array([((a == part) & (b == part)).sum((1, 2, 3)) for part in _PARTS], float)
            for a, b in ((ours, ours), (theirs, theirs), (ours, theirs))
        )
        own[true == 0] = true[true == 0] = np.nan  # not outlined
        dice.append(2 * shared.sum(1) / np.where(np.isnan(true).all(1), np.nan, np.nansum(own + true, 1)))
        ratios.append((own / true)[:, np.argmax(true[0])])
        pumps = zip((found.left, found.right), true[::2], strict=True)
        points.append(
            [np.nan if p.doubt else p.ejection_fraction_percent - 100 * np.ptp(t) / t.max() for p, t in pumps]
        )
        print(f"  {patient}: Dice {dice[-1].round(2)}, points {np.round(points[-1], 1)}, volumes {ratios[-1].round(2)}")
        rows.append(sheet(cine, ours, theirs))
    SCRATCH.mkdir(parents=True, exist_ok=True)
    imsave(SCRATCH / f"contours-{name}.png", np.vstack(rows))
    for part, own, ratio in zip(_PARTS, np.transpose(dice), np.transpose(ratios), strict=True):
        if len(ratio := ratio[np.isfinite(own)]):
            state(f"{name}, {part.name.lower()}: Dice", np.nanmean(own))
            print(f"  at end-diastole, ours over theirs: {ratio.mean():.2f} +- {1.96 * ratio.std(ddof=1):.2f}")
    for side, misses in zip(("left", "right"), np.transpose(points), strict=True):
        if len(stated := misses[np.isfinite(misses)]) > 1:
            print(f"{name}, {side} ejection fraction: {len(stated)} of {len(misses)} stated")
            print(f"  bias {stated.mean():+.1f} +- {1.96 * stated.std(ddof=1):.1f} points", end="; ")
            print(f"mean error {abs(stated).mean():.1f}, worst {abs(stated).max():.1f}")


def main() -> None:
    for variable, patients in (("STILLHEART_SUNNYBROOK", sunnybrook), ("STILLHEART_TEST_DATA", acdc)):
        if variable in os.environ:
            study(patients.__name__, patients(Path(os.environ[variable])))
        else:
            print(f"{patients.__name__} is skipped: ${variable} is not set")
