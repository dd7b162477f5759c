"""The real client, where it is on PATH, and a chain as a Python gadget of Gadgetron."""

import io
import shutil
import signal
import socket
import struct
import subprocess
import sys
from importlib import resources
from xml.etree import ElementTree

import numpy as np
import pytest
from support import Reply, blobs, cartesian, difference, frames, header, noise, plain_scan

from stillheart import reconstruct
from stillheart.mrd import messages as mrd
from stillheart.mrd.decode import decode
from stillheart.mrd.files import read_images, write_scan
from stillheart.mrd.framing import FrameReader

CLIENT = shutil.which("gadgetron_ismrmrd_client")
with_client = pytest.mark.skipif(not CLIENT, reason="gadgetron_ismrmrd_client is not on PATH")


def client(server, folder, *arguments):
    command = [CLIENT, "-a", "127.0.0.1", "-p", str(server.port), *map(str, arguments)]
    for _ in range(3):  # on a busy machine the client can miss its own signal that it has connected, and abort
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
        if done.returncode != -signal.SIGABRT:
            break
    assert done.returncode == 0, done.stderr
    return done.stdout


@with_client
def test_the_real_client_gets_a_simba_image(server, radial_file, tmp_path):
    assert "cluster 1 of" in client(server, tmp_path, "-f", radial_file, "-c", "simba.xml")
    (image,) = read_images(tmp_path / "out.h5")
    assert image.description == "SIMBA"
    assert np.array_equal(image.pixels, reconstruct(radial_file, "simba").images[0].pixels)


@with_client
@pytest.mark.parametrize("flags", [[], ["-P", 14], ["-T", 0.05], ["-C", "chain.yaml"]], ids=["plain", "-P", "-T", "-C"])
def test_the_real_client_with_a_noise_dependency(server, tmp_path, flags):
    def measurement(own, rest=""):
        return header(
            extra=f"<measurementInformation><measurementID>{own}</measurementID><patientPosition>HFS</patientPosition>{rest}</measurementInformation>"
        )

    dependency = "<measurementDependency><dependencyType>Noise</dependencyType>"
    dependency += "<measurementID>c_1</measurementID></measurementDependency>"
    write_scan(tmp_path / "noise.h5", [measurement("c_1"), noise(1e-4 * np.eye(2))])
    write_scan(tmp_path / "scan.h5", [measurement("c_2", dependency), cartesian(blobs())])
    shutil.copy(resources.files("stillheart.configs") / "default.yaml", tmp_path / "chain.yaml")
    client(server, tmp_path, "-f", "noise.h5", "-c", "default_measurement_dependencies.xml")
    named = [] if "-C" in flags else ["-c", "default"]
    assert "Noise level: Min sigma = 0.0" in client(server, tmp_path, "-f", "scan.h5", *named, *flags)
    assert difference(read_images(tmp_path / "out.h5")[0].pixels, 100 * blobs()) < 0.02


@with_client
def test_the_real_client_asks_gets_dicom_and_sees_errors(server, tmp_path):
    write_scan(tmp_path / "scan.h5", plain_scan())
    assert "Stillheart" in client(server, tmp_path, "-Q", "gadgetron::version")
    assert "ERROR there is no chain" in client(server, tmp_path, "-f", "scan.h5", "-c", "nothing.xml")
    client(server, tmp_path, "-f", "scan.h5", "-c", "dicom.xml", "-G", "slice")
    assert (tmp_path / "slice_000000.dcm").read_bytes()[128:132] == b"DICM"


def external_configuration(chain):
    config = ElementTree.parse(resources.files("stillheart.configs") / "stillheart_in_gadgetron.xml")
    return ElementTree.tostring(config.find("stream/external/configuration"), "unicode").replace("whole_heart", chain)


def as_gadgetron(server, *messages):
    """Every byte of the answer."""
    with socket.create_connection(("127.0.0.1", server.port)) as link:
        link.sendall(b"".join(frames(*messages, mrd.Close())))
        with link.makefile("rb") as stream:
            return stream.read()


def test_a_gadgetron_that_connects_gets_images_and_errors_but_never_text(server):
    text, lines = plain_scan()
    answer = as_gadgetron(server, mrd.ConfigText(external_configuration("default")), text, lines[:30])
    assert [type(message) for message in decode(FrameReader(io.BytesIO(answer).readinto))] == [mrd.Image, mrd.Close]
    answer = as_gadgetron(server, mrd.ConfigText(external_configuration("simba")), text, lines)
    assert struct.unpack_from("<HQ", answer) == (8, len(answer) - 12)
    assert b"this scan is Cartesian" in answer
    assert b"cannot take DICOM" in as_gadgetron(server, mrd.ConfigText(external_configuration("dicom")), text, lines)


@pytest.mark.slow
def test_a_chain_runs_the_way_gadgetron_starts_a_python_gadget(radial_messages):
    pytest.importorskip("gadgetron")
    configuration = external_configuration("simba")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(120)
        names = ["stillheart.in_gadgetron", "recon"]
        with subprocess.Popen(
            [sys.executable, "-P", "-m", "gadgetron", str(listener.getsockname()[1]), *names]
        ) as child:
            with listener.accept()[0] as link:
                link.sendall(b"".join(frames(mrd.ConfigText(configuration), radial_messages)))
                reply = Reply(list(decode(FrameReader(link.recv_into))))
            assert child.wait(60) == 0
    assert [type(message) for message in reply.messages] == [mrd.Image, mrd.Close]
    assert np.array_equal(reply.images[0].pixels, reconstruct(radial_messages, "simba").images[0].pixels)
