import h5py
import numpy as np
import pytest
from support import correlation, talk

from stillheart import StillheartError, reconstruct
from stillheart.engine.survey import survey
from stillheart.mrd import messages as mrd
from stillheart.mrd.decode import decode
from stillheart.mrd.files import read_frames


def direct_image(path):
    with h5py.File(path) as file:
        rows, is_siemens = file["dataset/data"][:], b"siemens<" in file["dataset/xml"][0].lower()
    lines = np.stack([row["data"].view(np.complex64).reshape(row["head"]["active_channels"], -1) for row in rows], 1)
    lines = lines[..., ::-1] if rows[0]["head"]["flags"] >> 21 & 1 else lines
    lines = lines.conj() if is_siemens else lines
    image = np.linalg.norm(np.fft.fftshift(np.fft.ifft2(lines), (1, 2)), axis=0)
    margin = (image.shape[1] - image.shape[0]) // 2
    return image[:, margin : margin + image.shape[0]]


@pytest.mark.parametrize(
    ("name", "fov_mm"),
    [
        ("siemens-gre.h5", 200),
        ("siemens-gre.mrd", 200),
        ("pulseq-wrong-header.h5", 256),
        ("pulseq-reversed-oblique.h5", 224),
        ("mrireco-sparse-header.h5", 256),
    ],
)
def test_real_files_equal_a_direct_fft(real_data, name, fov_mm):
    (image,) = reconstruct(real_data / "scans" / name).images
    assert correlation(image.pixels, direct_image((real_data / "scans" / name).with_suffix(".h5"))) > 0.9999
    assert image.head["field_of_view"][:2].tolist() == [fov_mm, fov_mm]
    assert survey(decode(read_frames(real_data / "scans" / name))).kind == "2D Cartesian"


def test_epi_is_refused_by_name(real_data):
    with pytest.raises(StillheartError, match="does not reconstruct EPI"):
        reconstruct(real_data / "scans/siemens-epi.h5")


@pytest.mark.parametrize(
    ("name", "least"),
    [("gadgetron-compressed", 0.999), ("mrd-python-client-json", 0.99999), ("gadgetron-external-python", 0.98)],
)
def test_recorded_sessions_agree_with_the_plain_one(real_data, server, name, least):
    whitened = [mrd.ConfigName("default")] * ("json" in name)  # that client asks for our chain, and not Gadgetron's
    plain = talk(server.port, whitened, (real_data / "captures/gadgetron-default.bin").read_bytes()[:-2])
    other = talk(server.port, (real_data / f"captures/{name}.bin").read_bytes()[:-2])
    assert correlation(plain.images[0].pixels, other.images[0].pixels) > least
