"""The archive that a site installs: the image, its description and a manual, laid out for the scanner's software."""

import base64
import json
import shutil
import subprocess
import tarfile
import tempfile
import textwrap
import uuid
import zipfile
from pathlib import Path

from matplotlib.figure import Figure

from stillheart import __version__
from stillheart.destination import Destination
from stillheart.errors import StillheartError
from stillheart.openrecon.label import LABEL_NAME, NAME, console_chains, label

STEM = f"OpenRecon_{NAME}_{NAME}_V{__version__}"
IMAGE = f"openrecon_{NAME}_{NAME}:V{__version__}".lower()
VA70_IMAGE = f"local/{NAME.lower()}:latest"


def build_package(
    source: Path, folder: Path, base_image: str | None = None, va70: bool = False, overwrite: bool = False
) -> Path:
    """From a checkout. Buildah saves the older kind of image file that OpenRecon reads; Docker 25 and later do not."""
    if not (source / "Dockerfile").is_file():
        raise StillheartError(f"there is no Dockerfile in {source}; name a checkout of Stillheart with --source")
    if not shutil.which("buildah"):
        raise StillheartError("the package is built with buildah, which is not installed")
    target = folder / f"{STEM}{'.OpenReconPackage' * va70}.zip"
    package = Destination(target, str(source.resolve()), overwrite)
    package.check()
    encoded = base64.b64encode(json.dumps(label(), indent=2).encode()).decode()
    options = ["--format", "docker", "--target", "openrecon", "--tag", IMAGE]
    options += [] if va70 else ["--label", f"{LABEL_NAME}={encoded}"]
    _buildah(
        "build", *options, *([f"--build-arg=BASE_IMAGE={base_image}"] if base_image else []), str(source.resolve())
    )
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as scratch, package:
        destination = f"Container.tar:{VA70_IMAGE}" if va70 else f"{STEM}.tar:{IMAGE}"
        _buildah("push", "--quiet", IMAGE, f"docker-archive:{destination}", folder=scratch)
        write_manual(Path(scratch, "Manual.pdf" if va70 else f"{STEM}.pdf"))
        if va70:
            _describe_for_va70(Path(scratch))
        with zipfile.ZipFile(package.draft(target), "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
            for path in sorted(Path(scratch).iterdir()):
                archive.write(path, path.name)
    return target


def _describe_for_va70(folder: Path) -> None:
    """The scanner knows the image by the digest of its config, which names that file in the archive."""
    with tarfile.open(folder / "Container.tar") as archive:
        manifest = archive.extractfile("manifest.json")
        assert manifest is not None
        digest = Path(json.load(manifest)[0]["Config"]).stem
    properties = {
        "package_format": "Alpaca",
        "application_guid": str(uuid.uuid5(uuid.NAMESPACE_OID, STEM)),
        "image_name": VA70_IMAGE,
        "execution_location": "local",
        "persistence": "permanent",
        "image_digest": digest,
    }
    for name, content in (("ApplSpec.json", label()), ("Properties.json", properties)):
        (folder / name).write_text(json.dumps(content, indent=2))


def write_manual(path: Path) -> None:
    """One page, from the label and the chains."""
    general, parameters = label()["general"], label()["parameters"]
    notes = general["regulatory_information"]
    paragraphs = [f"{NAME} {__version__}", "", general["information"]["en"], notes["safety_advices"]]
    paragraphs += [notes["additional_relevant_information"], "", "RECONSTRUCTIONS"]
    paragraphs += [f"{name.replace('_', ' ')}: {text}" for name, text in console_chains().items()]
    paragraphs += [
        "",
        "OTHER CHOICES",
        *(f"{one['label']['en']}: {one['information']['en']}" for one in parameters[1:]),
    ]
    figure = Figure((8.27, 11.69))
    text = "\n".join(textwrap.fill(paragraph, 100, subsequent_indent="      ") for paragraph in paragraphs)
    figure.text(0.08, 0.95, text, va="top", fontsize=9, linespacing=1.6, parse_math=False)
    figure.savefig(path, format="pdf")


def _buildah(*arguments: str, folder: str | None = None) -> None:
    if subprocess.run(["buildah", *arguments], cwd=folder, check=False).returncode:
        raise StillheartError(f"`buildah {arguments[0]}` failed; its own message is above")
