"""`stillheart anonymise`."""

import itertools
import secrets
from pathlib import Path
from typing import Annotated

import typer

from stillheart.cli import options
from stillheart.cli.terminal import show
from stillheart.errors import StillheartError


def anonymise(
    source: Annotated[Path, typer.Argument(help="A raw scan, or our images as MRD or as a folder of DICOM files.")],
    outfile: Annotated[Path, typer.Option("-o", "--outfile", help="NAME.h5 or NAME.mrd, or a folder for DICOM.")],
    key: Annotated[
        str | None, typer.Option(help="A secret that gives every file the same stand-ins. By default a new one.")
    ] = None,
    group: options.Group = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a copy with only what reconstruction needs, and with dates, times and identifiers shifted or replaced."""
    from stillheart.destination import Destination
    from stillheart.export.dicom_folder import add_dicom_files
    from stillheart.export.outputs import open_output
    from stillheart.mrd import messages as mrd
    from stillheart.mrd.decode import decode
    from stillheart.mrd.files import HDF5_SUFFIXES, draft_scan, read_frames
    from stillheart.mrd.identity import identified
    from stillheart.sharing.dicom import anonymous_dicom
    from stillheart.sharing.disguise import Disguise
    from stillheart.sharing.messages import anonymous

    disguise = Disguise(key or secrets.token_hex())
    # Anything that was there already would be shared along with it.
    if outfile.exists() and (
        outfile.samefile(source) if source.exists() and outfile.is_file() else any(outfile.glob("*"))
    ):
        raise StillheartError("the copy needs a file or an empty folder of its own; name another with -o")
    if source.is_dir():
        add_dicom_files(outfile, anonymous_dicom(source, disguise, show))
        return show(f"the copy is in {outfile}")
    if source.name.lower().endswith((".nii", ".nii.gz")):
        raise StillheartError("our NIfTI files hold nothing of the patient but the image, so they need no copy")
    if outfile.suffix.lower() not in (".mrd", *HDF5_SUFFIXES):
        raise StillheartError(f"cannot tell a format from {outfile}: end it in .h5 or .mrd")
    identity, frames = identified(read_frames(source, group))
    messages = anonymous(decode(frames), disguise, show)
    first = list(itertools.islice(messages, 2))
    with Destination(outfile, identity, overwrite) as destination:
        destination.check()
        if not any(isinstance(message, mrd.Image) for message in first):
            draft_scan(destination, outfile, itertools.chain(first, messages))
        else:
            with open_output(destination.draft(outfile), identity) as save:
                for message in itertools.chain(first, messages):
                    if isinstance(message, mrd.HeaderText | mrd.Image):
                        save(message)
    show(f"the copy is in {outfile}")
