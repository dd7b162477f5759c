"""Siemens raw files, as twixtools' own structures lay them out."""

import struct

import numpy as np
import pytest
from support import blobs, cartesian, difference, random_complex, warnings_of
from twixtools import hdr_def, mdh_def

from stillheart import StillheartError, reconstruct

PROTOCOL = """### ASCCONV BEGIN ###
sKSpace.lBaseResolution = 32
sKSpace.lPhaseEncodingLines = 32
sSliceArray.asSlice[0].dReadoutFOV = 128.0
sSliceArray.asSlice[0].dPhaseFOV = 128.0
sSliceArray.asSlice[0].dThickness = 5.0
sRXSPEC.alDwellTime[0] = 5000
tProtocolName = "a<b&c"
### ASCCONV END ###
"""


def block(data, channels, flag="ONLINE", line=0):
    head = mdh_def.Scan_header(SamplesInScan=data.shape[1], UsedChannels=len(data), CenterCol=32, CenterLin=16)
    head.Counter.Lin, head.SliceData.SlicePos.Tra = line, -20
    head.SliceData.Quaternion[:] = 0.5**0.5, 0, 0, 0.5**0.5
    mdh_def.add_flag(head, flag)
    rows = zip(channels, data.astype("c8"), strict=True)
    return bytes(head) + b"".join(bytes(mdh_def.Channel_header(ChannelId=n)) + row.tobytes() for n, row in rows)


def twix_file(path, *measurements):
    text = b"MeasYaps\0" + struct.pack("<I", len(PROTOCOL)) + PROTOCOL.encode()
    index, content = np.zeros((), hdr_def.MultiRaidFileHeader), b""
    index["hdr"]["count_"] = len(measurements)
    for entry, blocks in zip(index["entry"], measurements, strict=False):
        own = struct.pack("<II", 8 + len(text), 1) + text + b"".join(blocks) + block(np.zeros((1, 16)), [0], "ACQEND")
        entry["off_"], entry["len_"] = index.nbytes + len(content), len(own)
        content += own
    path.write_bytes(index.tobytes() + content)
    return path


@pytest.fixture
def lines():
    return [block(data.conj(), (7, 4), line=n) for n, data in enumerate(cartesian(blobs()).data)]


def test_a_file_gives_its_image_in_its_place(lines, tmp_path):
    (image,) = reconstruct(twix_file(tmp_path / "meas.dat", lines)).images
    assert difference(image.pixels, blobs()) < 1e-4
    assert np.allclose([image.head[name] for name in ("position", "read_dir")], [[0, 0, -20], [-1, 0, 0]], atol=1e-6)


def test_the_noise_of_an_earlier_measurement_is_matched_by_channel(lines, tmp_path):
    noise = [block(random_complex(3, 256, seed=n) * [[1], [50], [3]], (4, 5, 7), "NOISEADJSCAN") for n in range(20)]
    result = reconstruct(twix_file(tmp_path / "meas.dat", noise, lines))
    unit = np.std(random_complex(9999))
    assert result.findings["prewhiten"].numbers["mean_noise_sigma"] == pytest.approx(2 * unit, rel=0.05)


def test_a_cut_file_gives_what_it_has_and_another_is_refused(lines, tmp_path):
    path = twix_file(tmp_path / "meas.dat", lines)
    path.write_bytes(path.read_bytes()[:-1000])
    assert "middle of a readout" in warnings_of(reconstruct(path))
    path.write_bytes(bytes(range(256)) * 9)
    with pytest.raises(StillheartError, match="cannot be read as a Siemens raw file"):
        reconstruct(path)
