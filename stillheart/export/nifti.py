"""Images as NIfTI files."""

import gzip
import re
from collections.abc import Iterable
from pathlib import Path

import nibabel
import numpy as np

from stillheart.destination import Destination
from stillheart.export.nifti_reading import LPS_TO_RAS
from stillheart.export.stacks import Stack, stacks
from stillheart.export.stored import SIZE_ASSUMED
from stillheart.mrd.messages import Image

_SCANNER_COORDINATES = 1


def draft_niftis(destination: Destination, path: Path, images: Iterable[Image], provenance: str = "") -> None:
    """One volume or cine goes to `path`; several go beside it, each with its description added to the name."""
    found, suffix = stacks(images), ".nii.gz" if path.suffix.lower() == ".gz" else ".nii"
    taken: set[str] = set()
    for stack in found:
        name = re.sub(r"[^A-Za-z0-9]+", "_", stack.name)[:80]
        while name in taken:
            name += "_"
        taken.add(name)
        target = path if len(found) == 1 else path.with_name(f"{path.name[: -len(suffix)]}_{name}{suffix}")
        volume = as_nifti(stack)
        volume.header.extensions += [nibabel.nifti1.Nifti1Extension("comment", provenance.encode())] * bool(provenance)
        draft_nifti(destination, target, volume)


def as_nifti(stack: Stack) -> nibabel.Nifti1Image:
    affine = np.eye(4)
    affine[:3, :3] = stack.geometry.directions.T * stack.geometry.voxel_mm
    affine[:3, 3] = stack.geometry.to_patient(np.zeros(3))
    volume = nibabel.Nifti1Image(stack.pixels.T if len(stack.pixels) > 1 else stack.pixels[0].T, None)
    volume.set_qform(LPS_TO_RAS @ affine, _SCANNER_COORDINATES)
    volume.set_sform(LPS_TO_RAS @ affine, _SCANNER_COORDINATES)
    volume.header.set_xyzt_units("mm", "msec")
    volume.header["pixdim"][4] = stack.frame_ms or 1
    volume.header["descrip"] = SIZE_ASSUMED if stack.is_size_assumed else ""
    return volume


def draft_nifti(destination: Destination, path: Path, volume: nibabel.Nifti1Image) -> None:
    content = volume.to_bytes()
    destination.write(path, gzip.compress(content, 1, mtime=0) if path.suffix.lower() == ".gz" else content)
