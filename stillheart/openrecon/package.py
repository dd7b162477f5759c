"""The archive that a site installs: the labelled image, and a manual of the same name."""

import base64
import json
import shutil
import subprocess
import tempfile
import textwrap
import zipfile
from pathlib import Path

from matplotlib.figure import Figure

from stillheart import __version__
from stillheart.errors import StillheartError
from stillheart.openrecon.label import LABEL_NAME, NAME, console_chains, label
from stillheart.storage import drafted

STEM = f"OpenRecon_{NAME}_{NAME}_V{__version__}"
IMAGE = f"openrecon_{NAME}_{NAME}:V{__version__}".lower()


def build_package(source: Path, folder: Path, base_image: str | None = None) -> Path:
    """From a checkout. Buildah saves the older kind of image file that OpenRecon reads; Docker 25 and later do not."""
    if not (source / "Dockerfile").is_file():
        raise StillheartError(f"there is no Dockerfile in {source}; name a checkout of Stillheart with --source")
    if not shutil.which("buildah"):
        raise StillheartError("the package is built with buildah, which is not installed")
    encoded = base64.b64encode(json.dumps(label(), indent=2).encode()).decode()
    options = ["--format", "docker", "--target", "openrecon", "--label", f"{LABEL_NAME}={encoded}", "--tag", IMAGE]
    _buildah(
        "build", *options, *([f"--build-arg=BASE_IMAGE={base_image}"] if base_image else []), str(source.resolve())
    )
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as scratch, drafted(target := folder / f"{STEM}.zip") as draft:
        _buildah("push", "--quiet", IMAGE, f"docker-archive:{STEM}.tar:{IMAGE}", folder=scratch)
        write_manual(Path(scratch, f"{STEM}.pdf"))
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
            for path in sorted(Path(scratch).iterdir()):
                archive.write(path, path.name)
    return target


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
