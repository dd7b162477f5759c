"""What the operator decides, and no client can change."""

from dataclasses import dataclass, field
from pathlib import Path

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
