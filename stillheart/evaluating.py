"""What `stillheart evaluate` does: a row for each image, and a volume of each series for the figure."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from stillheart.anatomy.image_quality import measures_of
from stillheart.chain.heart.pictures import frame_of
from stillheart.errors import StillheartError
from stillheart.export.reading import read_stored
from stillheart.export.stacks import stacks
from stillheart.mrd.files import stored_images
from stillheart.mrd.geometry import Geometry
from stillheart.report.comparison import comparison_figure
from stillheart.report.views import Upright
from stillheart.simulation.quality import Judge
from stillheart.simulation.truth import Truth

_MOST_COLUMNS = 12


class Evaluation:
    def __init__(self, truth: Truth | None, say: Callable[[str], None]) -> None:
        self._truth, self._judge, self._say = truth, truth and Judge(truth), say
        self._shown: dict[str, tuple[np.ndarray, Geometry]] = {}
        self._contractions: list[float] = []

    def rows(self, path: Path, group: str | None, is_named: bool) -> Iterator[dict[str, Any]]:
        """With a truth, of every image on its grid. Without, of each series' first. `is_named` adds the file."""
        count = 0
        for series, number, pixels, geometry in _volumes(path, group):
            title = f"{path}\n{series}" if is_named else series
            row: dict[str, Any] = {"file": str(path), "image": f"{series} #{number}"}
            if self._truth and pixels.shape != self._truth.geometry.shape:
                self._say(f"{row['image']} is skipped: its matrix is not that of the truth")
            elif self._judge or title not in self._shown:
                row |= asdict(self._judge.scores(pixels)) if self._judge else measures_of(pixels, frame_of(geometry))
                self._contractions += [row.get("contraction", 0)] * (title not in self._shown)
                self._shown.setdefault(title, (pixels, geometry))
                count += 1
                yield row
        if not count:
            wanted = (
                f"image of the truth's matrix, {' x '.join(map(str, self._truth.geometry.matrix))}"
                if self._truth
                else "3D image"
            )
            raise StillheartError(f"{path} has no {wanted}")

    def figure(self, kind: str) -> bytes:
        """Of the volumes so far, after any truth at their usual contraction."""
        shown = dict(self._shown)
        if self._truth:
            shown = {"Truth": (self._truth.image(float(np.median(self._contractions))), self._truth.geometry)} | shown
        grids = np.array(
            [[*own.matrix, *own.fov_mm, *own.position_mm, *own.directions.flat] for _, own in shown.values()]
        )
        if len(shown) > _MOST_COLUMNS or np.ptp(grids, axis=0).max() > 0.01:
            raise StillheartError(f"a figure takes up to {_MOST_COLUMNS} series, all on one grid; leave some files out")
        volumes = {title: Upright.of(pixels[None], geometry) for title, (pixels, geometry) in shown.items()}
        return comparison_figure(volumes, next(iter(volumes.values())).brightest_place(), kind)


def _volumes(path: Path, group: str | None) -> Iterator[tuple[str, int, np.ndarray, Geometry]]:
    """Each with its series and its number there. Views and masks are no volumes of the anatomy."""
    if path.is_dir() or path.name.lower().endswith((".nii", ".nii.gz")):
        stored = read_stored(path)
        yield from ((stored.name, number, own, stored.geometry) for number, own in enumerate(stored.pixels, 1))
        return
    for stack in stacks(image for image in stored_images(path, group) if image.role != "derived"):
        for number, pixels in enumerate(stack.pixels if stack.pixels.shape[1] > 1 else (), 1):
            yield stack.name, number, np.abs(pixels).astype(np.float32), stack.geometry
