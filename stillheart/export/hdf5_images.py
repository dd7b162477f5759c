"""Images as one group of an ISMRMRD HDF5 file, whose other contents stay."""

import contextlib
import hashlib
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import h5py
import ismrmrd
import numpy as np

from stillheart.destination import Destination, file_digest
from stillheart.errors import StillheartError, WouldReplace
from stillheart.mrd import messages as mrd
from stillheart.mrd.encode import encode_one
from stillheart.mrd.files import read_frames
from stillheart.mrd.identity import identified


class ImageGroup:
    """A group has one header. So it takes images beside readouts only if they are of those very readouts."""

    def __init__(self, path: Path, group: str, source: str, overwrite: bool) -> None:
        self._path, self._group, self._source, self._overwrite = path, group, source, overwrite
        self._destination = Destination(path, source, overwrite, part=group, digest=self._digest)

    def check(self) -> None:
        if not self._overwrite and self._holds_another_scan():
            raise WouldReplace(self._path, f"holds another scan's readouts in its group {self._group!r}")
        self._destination.check()

    def write(self, header: mrd.HeaderText | None, images: Iterable[mrd.Image], provenance: str = "") -> None:
        with self._destination.locked(), self._destination as destination:  # two commands may add to one file
            self.check()
            draft = destination.draft(self._path)
            if h5py.is_hdf5(self._path):  # a copy is changed, since HDF5 does not survive a crash in mid-write
                shutil.copyfile(self._path, draft)
            with h5py.File(draft, "a") as file:
                group = file.require_group(self._group)
                for name in list(group) if self._holds_another_scan() else _replaced(group):
                    del group[name]
                needs_header = "xml" not in group
            with contextlib.closing(ismrmrd.Dataset(draft, self._group)) as dataset:
                if header and needs_header:
                    dataset.write_xml_header(header.xml.encode())
                layouts: dict[str, object] = {}
                for image in images:
                    name, layout = f"image_{image.head['image_series_index']}", (image.pixels.shape, image.pixels.dtype)
                    while layouts.setdefault(name, layout) != layout:  # one HDF5 array holds one shape and type
                        name += "_"
                    dataset.append_image(name, ismrmrd.Image.from_bytes(encode_one(image)[2:]))
            with h5py.File(draft, "a") as file:
                for name in layouts if provenance else ():
                    file[self._group][name].attrs["provenance"] = provenance

    def _holds_another_scan(self) -> bool:
        if not (self._path.is_file() and h5py.is_hdf5(self._path)):
            return False
        with h5py.File(self._path, "r") as file:
            if not isinstance(group := file.get(self._group), h5py.Group) or "data" not in group:
                return False
        try:
            return identified(read_frames(self._path, self._group))[0] != self._source
        except StillheartError:
            return True

    def _digest(self, path: Path) -> str | None:
        """Of what `write` would replace."""
        if not (path.is_file() and h5py.is_hdf5(path)):
            return file_digest(path)
        digest = hashlib.sha256()
        with h5py.File(path, "r") as file:
            if not isinstance(group := file.get(self._group, {}), h5py.Group | dict):
                raise StillheartError(f"{self._group!r} in {path} is not a group; name another output")
            if not (names := _replaced(group)):
                return None
            for name in names:
                _add_to(digest, name, group[name])
        return digest.hexdigest()


def _replaced(group: Any) -> list[str]:
    """Earlier images, and their header unless that belongs to readouts."""
    return sorted(name for name in group if name.startswith("image_") or (name == "xml" and "data" not in group))


def _add_to(digest: Any, name: str, node: Any) -> None:
    digest.update(repr((name, dict(node.attrs))).encode())
    if isinstance(node, h5py.Group):
        for child in sorted(node):
            _add_to(digest, child, node[child])
    elif node.id.get_storage_size():  # one with none may claim any size
        for part in node if node.shape else [node[()]]:
            digest.update(part if isinstance(part, bytes) else np.asarray(part).tobytes())
