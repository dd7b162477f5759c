import json
import socket
import struct
from concurrent.futures import ThreadPoolExecutor

import ismrmrd
import numpy as np
import pytest
from support import blobs, cartesian, difference, fetch, frames, header, noise, plain_scan, talk, until

from stillheart import reconstruct
from stillheart.mrd import messages as mrd
from stillheart.mrd.decode import decode
from stillheart.mrd.framing import FrameReader
from stillheart.server.spool import Spool

DEFAULT = mrd.ConfigName("default")


def test_the_server_gives_the_same_image_as_recon(server, radial_messages):
    reply = talk(server.port, mrd.ConfigName("simba.xml"), radial_messages)
    assert np.array_equal(reply.images[0].pixels, reconstruct(radial_messages, "simba").images[0].pixels)
    assert "simba: cluster 1 of" in reply.text


def test_yaml_text_and_images_as_input(server):
    image = reconstruct(plain_scan()).images[0]
    assert (
        talk(server.port, mrd.ConfigText("- dicom_output\n\0"), header(), image).of(mrd.DicomFile)[0].content[128:132]
        == b"DICM"
    )


def test_queries(server):
    answers = talk(
        server.port, [mrd.Query(n, text) for n, text in enumerate(["gadgetron::version", "gadgetron::info::cuda", "?"])]
    )
    assert [(a.correlation_id, a.text.split()[0]) for a in answers.messages] == [
        (0, "Stillheart"),
        (1, "0"),
        (2, "Unknown"),
    ]


def test_the_noise_query_before_and_after_the_noise_scan(server):
    query = mrd.ConfigText(
        "<gadgetronStreamConfiguration><gadget><classname>NoiseSummaryGadget</classname><property><name>noise_file</name>"
        "<value>GadgetronNoiseCovarianceMatrix_m_9</value></property></gadget></gadgetronStreamConfiguration>"
    )
    assert talk(server.port, query).messages[0].meta["status"] == ["failed"]
    named = header(extra="<measurementInformation><measurementID>m_9</measurementID></measurementInformation>")
    assert (
        "ERROR"
        not in talk(
            server.port, mrd.ConfigName("default_measurement_dependencies.xml"), named, noise(np.diag([4.0, 16]))
        ).text
    )
    summary = talk(server.port, query).messages[0].meta
    assert (summary["status"], summary["channels"]) == (["success"], ["2"])
    assert [float(summary[f"{name}_sigma"][0]) for name in ("min", "mean", "max")] == pytest.approx([2, 3, 4], rel=0.03)


def huge_readout():
    head = np.zeros(1, mrd.ACQUISITION_HEAD)
    head["number_of_samples"], head["active_channels"] = 65535, 200
    return struct.pack("<H", 1008) + head.tobytes()


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ([mrd.ConfigName("simbaa"), *plain_scan()], "did you mean 'simba'"),
        ([DEFAULT, plain_scan()[1]], "before a header"),
        ([DEFAULT, header()], "no readouts"),
        ([DEFAULT], "without a header"),
        ([DEFAULT, mrd.HeaderText("<ismrmrdHeader>")], "not valid XML"),
        ([DEFAULT, header(), mrd.Text('{"parameters": '), plain_scan()[1]], "JSON message is not valid"),
        ([DEFAULT, *plain_scan(), b"\x09\x03" + bytes(3_000_000)], "message id 777"),
        ([DEFAULT, struct.pack("<HI", 3, 2**32 - 1)], "header message's length"),
        ([DEFAULT, header(), huge_readout()], "readout's size in bytes"),
        ([mrd.ConfigText("- external: {module: os, target: getcwd}"), *plain_scan()], "'os' is not allowed"),
    ],
)
def test_an_error_is_a_line_and_a_close_and_harms_nothing(server, parts, cause):
    last = talk(server.port, *parts).of(mrd.Text)[-1].text
    assert (last[:6], last[-1], cause in last, "Traceback" in last) == ("ERROR ", "\n", True, False)
    assert difference(talk(server.port, DEFAULT, plain_scan()).images[0].pixels, blobs()) < 1e-5


def test_a_refusal_comes_before_the_scan_starts_and_later_data_are_still_kept(server):
    with socket.create_connection(("127.0.0.1", server.port), 60) as link:
        link.sendall(b"".join(frames(mrd.ConfigName("xd_grass"), header())))
        assert "this scan is Cartesian" in next(iter(decode(FrameReader(link.recv_into)))).text
        link.sendall(b"".join(frames(plain_scan()[1], mrd.Close())))
        scan = Spool(server.state_dir).scans()[-1]
        until(lambda: any(entry["scan"] == scan.record.id for entry in server.events("scan ended")))
    assert difference(reconstruct(scan.raw_path, "default").images[0].pixels, blobs()) < 1e-5


def test_sessions_at_once_have_their_own_processes_and_images(server):
    with ThreadPoolExecutor(4) as pool:
        replies = list(
            pool.map(lambda gain: talk(server.port, DEFAULT, header(), cartesian(gain * blobs())), [1, 2, 3, 4])
        )
    assert [reply.images[0].pixels.max() / blobs().max() for reply in replies] == pytest.approx([1, 2, 3, 4], rel=1e-4)
    assert len({entry["pid"] for entry in server.events("worker started")[-4:]}) == 4


def test_the_spool_is_private_anonymous_and_readable_by_other_tools(server):
    scan = plain_scan("<subjectInformation><patientName>Secret</patientName></subjectInformation>")
    talk(server.port, DEFAULT, scan)
    stored = Spool(server.state_dir).scans()[-1]
    assert stored.raw_path.read_bytes() == b"".join(frames(DEFAULT, scan, mrd.Close()))
    with stored.raw_path.open("rb") as file:
        assert (
            sum(isinstance(item, ismrmrd.Acquisition) for item in ismrmrd.ProtocolDeserializer(file).deserialize())
            == 32
        )
    assert (stored.record.state, stored.record.chain, stored.record.images, stored.record.readouts) == (
        "done",
        "default",
        1,
        32,
    )
    assert [path for path in [stored.folder, *stored.folder.iterdir()] if path.stat().st_mode & 0o077] == []
    assert "Secret" not in json.dumps(server.log) + (stored.folder / "record.json").read_text()


def test_health_metrics_and_a_read_only_port(server):
    talk(server.port, DEFAULT, plain_scan())
    assert fetch(server.http_port, "/health") == (200, "ok\n")
    until(lambda: 'stillheart_scans_total{outcome="done"} 0.0' not in fetch(server.http_port, "/metrics")[1])
    assert (
        fetch(server.http_port, "/scans/../")[0]
        == fetch(server.http_port, f"/scans/{Spool(server.state_dir).scans()[-1].record.id}/raw.mrd")[0]
        == 404
    )
    assert fetch(server.http_port, "/", method="POST")[0] == 501
    assert fetch(server.http_port, "/", headers={"Host": "elsewhere.invalid"})[0] == 403
