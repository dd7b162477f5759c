import io
from importlib import resources
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from support import blobs, cartesian, difference, header, noise, plain_scan, talk

from stillheart import StillheartError, reconstruct
from stillheart.mrd import messages as mrd
from stillheart.mrd.files import write_scan
from stillheart.mrd.framing import FrameReader


@pytest.mark.parametrize("kind", ["u1", "i1", "S1", "rows"])
def test_a_header_stored_as_bytes(tmp_path, kind):
    write_scan(tmp_path / "scan.h5", plain_scan())
    with h5py.File(tmp_path / "scan.h5", "a") as file:
        raw = file["dataset"].pop("xml")[0]
        if kind == "rows":
            file.create_dataset("dataset/xml", (1,), h5py.vlen_dtype("u1"))[0] = np.frombuffer(raw, "u1")
        else:
            file["dataset/xml"] = np.frombuffer(raw, kind)
    assert difference(reconstruct(tmp_path / "scan.h5").images[0].pixels, blobs()) < 1e-5


def test_fastmri_and_mrd_2_are_refused_by_name(tmp_path):
    with h5py.File(tmp_path / "knee.h5", "w") as file:
        file["kspace"], file["ismrmrd_header"] = np.zeros((2, 4, 4), np.complex64), header().xml
    (tmp_path / "new.mrd").write_bytes(b"yardl\1\0\0\0")
    for name, words in (("knee.h5", "a fastMRI file"), ("new.mrd", "MRD 2")):
        with pytest.raises(StillheartError, match=words):
            reconstruct(tmp_path / name)
    with pytest.raises(StillheartError, match="MRD 2"):
        list(FrameReader(io.BytesIO(b"yardl\1\0\0\0").readinto))


def test_slices_carry_what_a_console_reads():
    scan = [header((32, 16, 4), (16, 16, 4)), cartesian(blobs((4, 16, 16)))]
    slices = reconstruct(scan, parameters={"image_output.slices": True}).images
    assert [image.meta["GADGETRON_ImageNumber"] for image in slices] == [["1"], ["2"], ["3"], ["4"]]
    meta = slices[0].meta
    assert (meta["Keep_image_geometry"], meta["GADGETRON_DataRole"]) == (["1"], ["Image"])
    assert meta["GADGETRON_SeqDescription"] == meta["GADGETRON_ImageComment"] == ["Stillheart"]
    assert int(meta["GADGETRON_WindowWidth"][0]) == int(meta["WindowWidth"][0]) > int(meta["WindowCenter"][0]) > 500


def test_isalive_gets_a_close_and_gtquery_the_stored_noise_scans(server):
    assert talk(server.port, mrd.ConfigName("isalive.xml")).messages == []
    named = header(extra="<measurementInformation><measurementID>q_7</measurementID></measurementInformation>")
    talk(server.port, mrd.ConfigName("default_measurement_dependencies.xml"), named, noise(np.eye(2)))
    (answer,) = talk(server.port, mrd.ConfigName("gtquery.xml")).messages
    assert "GadgetronNoiseCovarianceMatrix_q_7" in answer.meta["NoiseDependencies"]


def test_the_config_for_a_real_gadgetron_lists_its_readers_and_writers():
    root = ElementTree.parse(resources.files("stillheart.configs") / "stillheart_in_gadgetron.xml")
    listed = [node.text for kind in ("reader", "writer") for node in root.findall(f"{kind}s/{kind}/classname")]
    assert listed == ["AcquisitionReader", "WaveformReader", "ImageWriter"]
