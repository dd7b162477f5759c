"""The ventricle's segmentation against people's contours, on the Sunnybrook Cardiac Data.

$STILLHEART_SUNNYBROOK names a folder with link.csv, dicoms/PATIENT/N.dcm and contourfiles/CASE/i-contours/.
"""

import csv
import os
from pathlib import Path

import numpy as np
import pydicom
from skimage.draw import polygon2mask

from benchmarks.harness import state
from stillheart.anatomy.ventricle import segment_ventricle

_PHASES = 20


def study(dicoms: Path, contours: Path) -> tuple[float, float]:
    """Dice on the contoured slices, and the error of the ejection fraction in points."""
    files = [pydicom.dcmread(path) for path in sorted(dicoms.glob("*.dcm"), key=lambda path: int(path.stem))]
    cine = np.array([file.pixel_array for file in files], np.float32)
    cine = cine.reshape(-1, _PHASES, *cine.shape[1:]).swapaxes(0, 1)
    step_mm = np.array(files[_PHASES].ImagePositionPatient, float) - np.array(files[0].ImagePositionPatient, float)
    across, down = np.array(files[0].ImageOrientationPatient, float).reshape(2, 3)
    voxel_mm = np.array([np.linalg.norm(step_mm), *files[0].PixelSpacing], float)
    found = segment_ventricle(cine, voxel_mm, to_image=np.array([step_mm / voxel_mm[0], down, across]).T)
    drawn = np.zeros(cine.shape, bool)
    for path in contours.glob("*.txt"):
        z, phase = divmod(int(path.name.split("-")[2]) - 1, _PHASES)
        drawn[phase, z] = polygon2mask(cine.shape[2:], np.loadtxt(path)[:, ::-1])
    has_contour, sizes = drawn.any((2, 3)), drawn.sum((1, 2, 3))
    ours, theirs = found.masks[has_contour], drawn[has_contour]
    dice = 2 * (ours & theirs).sum() / (ours.sum() + theirs.sum())
    points = 100 * (found.ejection_fraction - 1 + sizes[sizes > 0].min() / sizes.max())
    full = found.volumes_ml.max() * 1000 / voxel_mm.prod() / sizes.max()
    print(
        f"  {dicoms.name}: Dice {dice:.2f}, {points:+.1f} points, {full:.2f} of the volume; {found.doubt or 'stated'}"
    )
    return dice, points


def main() -> None:
    if "STILLHEART_SUNNYBROOK" not in os.environ:
        print("skipped: $STILLHEART_SUNNYBROOK is not set")
        return
    folder = Path(os.environ["STILLHEART_SUNNYBROOK"])
    cases = list(csv.reader((folder / "link.csv").read_text().splitlines()))[1:]
    dice, points = np.transpose(
        [study(folder / "dicoms" / patient, folder / "contourfiles" / case / "i-contours") for patient, case in cases]
    )
    state("Dice", dice.mean())
    state("ejection fraction: bias, points", points.mean())
    state("its worst error", np.abs(points).max())
