"""Options that several commands share."""

import functools
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stillheart.errors import StillheartError

if TYPE_CHECKING:
    from stillheart.chain.settings import Settings
    from stillheart.engine.opening import Config

_site = functools.partial(typer.Option, rich_help_panel="Your site")
_folder = functools.partial(_site, exists=True, file_okay=False)
Chain = Annotated[
    str | None,
    typer.Option("-c", "--config", help="A chain's name (see `stillheart chains`) or the path of a chain file."),
]
_FORMATS = "NAME.h5, NAME.mrd, NAME.nii.gz, a folder for DICOM, or - for standard output."
Output = Annotated[Path, typer.Option("-o", "--outfile", help=_FORMATS)]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace more than unchanged results of the same input.")]
Group = Annotated[str | None, typer.Option("-g", "--in-group", help="The HDF5 group, if the file holds several scans.")]
Scan = Annotated[Path, typer.Argument(help="An ISMRMRD or Siemens .dat file, or - for standard input.")]
Sequence = Annotated[
    Path | None, typer.Option(exists=True, dir_okay=False, help="The Pulseq file that the scan was acquired with.")
]
Sets = Annotated[
    list[str] | None, typer.Option("--set", metavar="GADGET.PARAMETER=VALUE", help="Change a parameter. Repeatable.")
]
Seconds = Annotated[str | None, typer.Option(metavar="START:STOP", help="Use only this part of the scan.")]
Report = Annotated[Path | None, typer.Option(help="Write index.html and report.json into this folder.")]
NamePatient = Annotated[bool, typer.Option("--name-patient", help="Put the patient's name and id in reports.")]
Address = Annotated[str, typer.Option("-a", "--address", help="The server's host.")]
ConfigDirs = Annotated[list[Path] | None, _folder("--config-dir", help="A folder of your own chains.")]
GadgetDirs = Annotated[list[Path] | None, _folder("--gadget-dir", help="A folder of your own gadgets.")]
SequenceDirs = Annotated[list[Path] | None, _folder("--sequences", help="A folder of your Pulseq files.")]
AllowedModules = Annotated[
    list[str] | None,
    _site("--allow-module", help="A Python module that `external` may run, besides gadgetron.examples."),
]
AllowedPorts = Annotated[
    list[str] | None,
    _site("--allow-port", metavar="[HOST:]PORT", help="Where `external` may connect; by default on this machine."),
]
DicomNodes = Annotated[
    list[str] | None, _site("--dicom-node", metavar="NAME=AET@HOST:PORT", help="A destination for `dicom_store`.")
]
Scheduler = Annotated[str | None, _site(metavar="ADDRESS", help="A Dask scheduler to hand the heavy steps to.")]
MemoryGb = Annotated[float | None, _site(min=0.1, help="Memory for reconstructions; by default 90% of what there is.")]


def assignments(texts: list[str] | None, flag: str = "--set") -> dict[str, object]:
    pairs = [text.partition("=") for text in texts or ()]
    for name, equals, _ in pairs:
        if not equals:
            raise StillheartError(f"{flag} takes NAME=VALUE, not {name!r}")
    return {name.strip(): value for name, _, value in pairs}


def seconds_from(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        start, stop = text.split(":")
        return float(start.strip() or 0), float(stop.strip() or "inf")
    except ValueError:
        raise StillheartError(f"--seconds takes START:STOP, such as 0:180, and not {text!r}") from None


def config_from(chain: str | None) -> "Config | None":
    from stillheart.engine.opening import config_of

    return None if chain is None else config_of(chain, may_be_path=True)


def with_site_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `settings_from`, in place of its parameter `settings`."""
    site = [p for p in inspect.signature(settings_from).parameters.values() if p.kind != p.VAR_KEYWORD]
    own = [p for p in inspect.signature(command).parameters.values() if p.name != "settings"]

    @functools.wraps(command)
    def wrapped(*arguments: Any, **values: Any) -> None:
        settings = settings_from(**{p.name: values.pop(p.name) for p in site if p.name in values})
        command(*arguments, **values, settings=settings)

    wrapped.__signature__ = inspect.Signature(own + site)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {p.name: p.annotation for p in own + site}
    return wrapped


def settings_from(
    config_dirs: ConfigDirs = None,
    gadget_dirs: GadgetDirs = None,
    allowed_modules: AllowedModules = None,
    dicom_nodes: DicomNodes = None,
    scheduler: Scheduler = None,
    memory_gb: MemoryGb = None,
    name_patient: NamePatient = False,
    allowed_ports: AllowedPorts = None,
    sequence_dirs: SequenceDirs = None,
    **others: Any,
) -> "Settings":
    from importlib.util import find_spec

    from stillheart.chain.settings import DicomNode, Settings

    if scheduler and not find_spec("distributed"):
        raise StillheartError('--scheduler needs Dask: in the checkout, run pip install ".[cluster]"')
    nodes = {}
    for name, address in assignments(dicom_nodes, "--dicom-node").items():
        if not (match := re.fullmatch(r"([ -?A-~]{1,16})@(.+):(\d{1,5})", str(address))):
            raise StillheartError(f"--dicom-node takes NAME=AET@HOST:PORT, not {name}={address}")
        nodes[name] = DicomNode(match[1], match[2], int(match[3]))
    ports = {}
    for host, _, port in (text.strip().rpartition(":") for text in allowed_ports or ()):
        if not port.isdecimal():
            raise StillheartError(f"--allow-port takes PORT or HOST:PORT, not {port!r}")
        ports[int(port)] = host.strip("[]") or "127.0.0.1"
    if memory_gb:
        others["memory_bytes"] = int(memory_gb * 1e9)
    return Settings(
        config_dirs=tuple(folder.resolve() for folder in config_dirs or ()),
        gadget_dirs=tuple(folder.resolve() for folder in gadget_dirs or ()),
        sequence_dirs=tuple(folder.resolve() for folder in sequence_dirs or ()),
        allowed_modules=(*Settings.allowed_modules, *(allowed_modules or ())),
        dicom_nodes=nodes,
        allowed_ports=ports,
        scheduler=scheduler,
        name_patient=name_patient,
        **others,
    )
