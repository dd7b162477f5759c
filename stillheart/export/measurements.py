"""The folder that `stillheart measure` fills."""

import hashlib
from pathlib import Path

from stillheart.destination import Destination, file_digest

_VIEWS = "2CH 3CH 4CH SAX MIP_Axial MIP_Coronal MIP_Ostia RCA_Curved LAD_Curved LCX_Curved"
_NAMES = (
    *("measurements.csv", "labels.nii.gz", "contours.png", "views.png"),
    *(f"views_Derived_{view}.nii.gz" for view in _VIEWS.split()),
    *(f"ventricles_{name}.dcm" for name in ("seg1", "seg2", "sr1")),
)


class Measurements(Destination):
    """One image's results. None of another's may stay among them, and a user's own files are never touched."""

    def __init__(self, folder: Path, image: Path, series: str | None, overwrite: bool = False) -> None:
        self.folder = folder
        ours = [folder / name for name in ("measurements.json", *_NAMES)]
        resolved = {path.resolve() for path in ours}
        inputs = (
            sorted(path for path in image.rglob("*") if path.resolve() not in resolved) if image.is_dir() else [image]
        )
        source = hashlib.sha256(repr([series, *filter(None, map(file_digest, inputs))]).encode()).hexdigest()
        super().__init__(ours[0], source, overwrite, ours[1:])

    def add(self, name: str, content: bytes) -> None:
        self.write(self.folder / name, content)
