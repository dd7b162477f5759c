"""What the operator decides, and no client can change."""

from dataclasses import dataclass, field
from pathlib import Path

from stillheart.errors import StillheartError
from stillheart.resources import state_folder, usable_memory_bytes


@dataclass(frozen=True)
class DicomNode:
    """An archive that images can be sent to."""

    ae_title: str
    host: str
    port: int


@dataclass(frozen=True)
class Settings:
    """What the operator has chosen for every scan, and no client can change."""

    config_dirs: tuple[Path, ...] = ()
    gadget_dirs: tuple[Path, ...] = ()
    defaults: dict[str, object] = field(default_factory=dict)
    """`gadget.parameter` values for every chain that has that gadget."""
    allowed_modules: tuple[str, ...] = ("gadgetron.examples",)
    dicom_nodes: dict[str, DicomNode] = field(default_factory=dict)
    scheduler: str | None = None
    state_dir: Path = field(default_factory=state_folder)
    memory_bytes: int = field(default_factory=lambda: int(0.9 * usable_memory_bytes()))
    name_patient: bool = False
    """Whether reports carry the patient's name and id."""
    scan_dir: Path | None = None
    """On a server, the stored scan's folder."""
    allowed_ports: dict[int, str] = field(default_factory=dict)
    """Where `external` may connect, with each one's host."""
    sequence_dirs: tuple[Path, ...] = ()
    """Folders of the Pulseq files that the site scans with."""
    is_local: bool = False
    """Whether the user who chose the chain runs it too, as with `recon`, so that it may name any file of theirs."""
    skipped_s: float = 0
    """How much of the scan's start is left out."""

    def site_file(self, name: str, parameter: str) -> Path:
        """A client writes the chain, so on a server it may only name a file in a folder that the operator has named."""
        for folder in (folder.resolve() for folder in (*self.config_dirs, *self.gadget_dirs)):
            if (path := (folder / name).resolve()).is_relative_to(folder) and path.is_file():
                return path
        if self.is_local and Path(name).is_file():
            return Path(name)
        cause = "there is no file" if self.is_local else "no --config-dir or --gadget-dir has"
        raise StillheartError(f"{parameter}: {cause} {name[:80]!r}")
