"""What converters of other makers write: their clocks, echoes, matrices and tables."""

import struct
from dataclasses import replace

import nibabel
import numpy as np
import pydicom
import pytest
from support import blobs, cartesian, difference, header, plain_scan, talk

from stillheart import reconstruct
from stillheart.acquisition.ticks import tick_of
from stillheart.mrd.header import Header
from stillheart.mrd.messages import ConfigName

SIEMENS = "<acquisitionSystemInformation><systemVendor>SIEMENS</systemVendor></acquisitionSystemInformation>"


@pytest.mark.parametrize(
    ("tick_ms", "stated_tr_ms", "vendor", "taken_ms"),
    [(1, 3.1, "", 1), (0.1, 3.1, "", 0.1), (2.5, 3.1, "", 2.5), (2.5, 68.2, "", 2.5), (2.5, 1.24, SIEMENS, 2.5)],
)
def test_the_tick_is_the_one_that_gives_the_tr(tick_ms, stated_tr_ms, vendor, taken_ms):
    heads = cartesian(blobs((1, 200, 8))).heads
    heads["acquisition_time_stamp"] = 1000 + np.arange(200) * 3.1 // tick_ms
    text = header(extra=f"{vendor}<sequenceParameters><TR>{stated_tr_ms}</TR></sequenceParameters>")
    assert tick_of(heads, Header(text.xml), lambda _: None) == taken_ms


@pytest.mark.parametrize("is_backwards", [False, True])
def test_an_unflagged_echo_is_turned_as_the_first_shows_and_has_its_own_time(is_backwards, tmp_path):
    second = cartesian(0.7 * blobs(), contrast=1)
    second = replace(second, data=second.data[..., :: -1 if is_backwards else 1].copy())
    text = header(limits={"contrast": (1, 0)}, extra="<sequenceParameters><TE>2</TE><TE>4.5</TE></sequenceParameters>")
    result = reconstruct([text, cartesian(blobs()), second])
    assert difference(result.images[1].pixels, 0.7 * blobs()) < 1e-3
    result.save(tmp_path / "files")
    assert sorted(pydicom.dcmread(path).EchoTime for path in tmp_path.glob("files/**/*.dcm")) == [2, 4.5]


def test_a_partial_echo_that_claims_its_middle_is_placed_by_its_peak():
    lines = cartesian(blobs())
    lines = replace(lines, data=lines.data[..., 16:].copy())
    lines.heads["number_of_samples"], lines.heads["center_sample"] = 48, 24
    assert difference(reconstruct([header(), lines]).images[0].pixels, blobs()) < 0.02


def test_files_count_from_the_table_and_mrd_from_the_isocentre(tmp_path):
    moved = "<measurementInformation><relativeTablePosition><x>0</x><y>0</y><z>-120</z></relativeTablePosition>"
    places = []
    for name, extra in (("still", ""), ("moved", f"{moved}</measurementInformation>")):
        (result := reconstruct(plain_scan(extra))).save(tmp_path / name)
        result.save(tmp_path / f"{name}.nii")
        corner_mm = pydicom.dcmread(next(tmp_path.glob(f"{name}/**/*.dcm"))).ImagePositionPatient
        places.append(
            [result.images[0].head["position"], corner_mm, nibabel.load(tmp_path / f"{name}.nii").affine[:3, 3]]
        )
    assert np.allclose(np.diff(np.array(places, float), axis=0), [[0, 0, 0], [0, 0, -120], [0, 0, -120]])


def test_an_array_in_the_stream_is_read_past(server):
    array = struct.pack("<HHHH2Q", 1030, 5, 1, 2, 3, 2) + bytes(24)
    text, lines = plain_scan()
    (image,) = talk(server.port, ConfigName("default"), text, lines[:9], array, lines[9:]).images
    assert difference(image.pixels, blobs()) < 1e-3
