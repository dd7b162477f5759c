"""What `stillheart measure` is asked, and the folder that it fills."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from stillheart.destination import Destination
from stillheart.provenance import content_digest

_VIEWS = "2CH 3CH 4CH SAX MIP_Axial MIP_Coronal MIP_Ostia RCA_Curved LAD_Curved LCX_Curved"
_NAMES = (
    *("measurements.csv", "labels.nii.gz", "contours.png", "views.png", "index.html", "report.json"),
    *(f"views_Derived_{view}.nii.gz" for view in _VIEWS.split()),
    *(f"ventricles_{name}.dcm" for name in ("seg1", "seg2", "sr1")),
)


@dataclass(frozen=True)
class Request:
    """The command's options, which its help explains."""

    series: str | None = None
    seed_mm: tuple[float, ...] | None = None
    model: Path | None = None
    height_m: float = 0
    weight_kg: float = 0
    sex: str | None = None
    voxel_mm: tuple[float, ...] | None = None
    labels: tuple[Path, ...] = ()

    def recorded(self) -> dict[str, object]:
        """Return those that were given, with each file as its SHA-256."""
        files = {"model": self.model and content_digest(self.model), "labels": list(map(content_digest, self.labels))}
        return {name: value for name, value in (vars(self) | files).items() if value}


class Measurements(Destination):
    """One image's results. None of another's may stay among them, and a user's own files are never touched."""

    def __init__(self, folder: Path, image: Path, request: Request, overwrite: bool) -> None:
        self.folder = folder
        ours = [folder / name for name in ("measurements.json", *_NAMES)]
        self.input_sha256 = content_digest(image, {path.resolve() for path in (*ours, *folder.glob("to_edit_*"))})
        source = repr([self.input_sha256, request.series, *map(content_digest, request.labels)])
        super().__init__(ours[0], hashlib.sha256(source.encode()).hexdigest(), overwrite, ours[1:])

    def add(self, name: str, content: bytes) -> None:
        self.write(self.folder / name, content)
