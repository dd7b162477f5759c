"""Our parsers as functions of bytes, which may raise nothing but `StillheartError`; and valid inputs to start from."""

import functools
import io
import struct
import tempfile
from importlib import resources
from pathlib import Path

import numpy as np
import support

from stillheart import reconstruct
from stillheart.chain.plan import Plan
from stillheart.chain.settings import Settings
from stillheart.engine.opening import chain_for, read_opening
from stillheart.engine.survey import survey
from stillheart.export.dicom import DicomConverter
from stillheart.mrd import messages as mrd
from stillheart.mrd.compression import decompress
from stillheart.mrd.decode import decode
from stillheart.mrd.encode import encode_one
from stillheart.mrd.files import read_frames
from stillheart.mrd.framing import FrameReader
from stillheart.mrd.header import Header
from stillheart.mrd.text import decode_text

SETTINGS = Settings()
VISIT = "".join(
    f"<{group}>{''.join(f'<{name}>{value}</{name}>' for name, value in values.items())}</{group}>"
    for group, values in {
        "subjectInformation": {
            "patientName": "A^B", "patientID": "7", "patientBirthdate": "1990-01-02", "patientGender": "F",
            "patientWeight_kg": 60,
        },
        "studyInformation": {
            "studyDate": "2026-01-02", "studyTime": "03:04:05", "studyID": "1", "accessionNumber": 5,
            "studyInstanceUID": "1.2.3",
        },
        "measurementInformation": {
            "measurementID": "1_2_3_45", "patientPosition": "HFS", "protocolName": "a", "frameOfReferenceUID": "1.2",
            "initialSeriesNumber": 3,
        },
        "acquisitionSystemInformation": {
            "systemVendor": "SIEMENS", "systemFieldStrength_T": 1.5, "receiverChannels": 4,
            "relativeReceiverNoiseBandwidth": 0.8,
        },
        "experimentalConditions": {"H1resonanceFrequency_Hz": 63_500_000},
        "sequenceParameters": {"TR": 3, "TE": 1.5, "flipAngle_deg": 90},
    }.items()
)  # fmt: skip


def frames(data):
    source = io.BytesIO(data)
    for message in decode(FrameReader(lambda buffer: source.readinto(buffer[:509]))):
        encode_one(message)


def compression(data):
    floats = int.from_bytes(data[:2], "little")
    assert decompress(data, floats).shape == (floats,)


def headers(data):
    header = Header(decode_text(data))
    assert Plan.of(header, 10**9).data_bytes >= 0
    header.trajectory_parameter("rampUpTime")
    DicomConverter(header).convert([picture()])
    survey([mrd.HeaderText(header.xml), support.cartesian(support.blobs((1, 4, 4)))])


@functools.cache
def picture():
    return reconstruct(support.plain_scan(), progress=False).images[0]


def chains(data):
    texts = (mrd.ConfigText(decode_text(part)) for part in data.split(b"\1", 1))  # the second may be a JSON message
    chain_for(read_opening(texts)[0], SETTINGS, {}, lambda warning: None).as_yaml()


def stream_files(data):
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(data)
        survey(decode(read_frames(Path(file.name))))


PARSERS = {parser.__name__: parser for parser in (frames, compression, headers, chains, stream_files)}


def seeds(name):
    limits = {"kspace_encoding_step_1": (3, 2), "segment": (3, 0)}
    siemens = "<acquisitionSystemInformation><systemVendor>SIEMENS</systemVendor></acquisitionSystemInformation>"
    plain, radial = (
        support.header((8, 4, 1), (4, 4, 1), trajectory=kind, limits=limits, extra=extra)
        for kind, extra in (("cartesian", ""), ("radial", siemens))
    )
    lines, packed = support.cartesian(support.blobs((1, 4, 4))), struct.pack("<QfB", 32, 2.0, 8) + bytes(range(32))
    spokes = support.readouts(lines.data, np.linspace(-0.5, 0.5, 96).reshape(4, 8, 3), segment=[0, 0, 1, 1])
    if name == "compression":
        return [packed]
    if name == "headers":
        visit = support.header((8, 4, 1), (4, 4, 1), extra=VISIT)
        return [plain.xml.encode(), visit.xml.encode(), radial.xml.encode("utf-16")]
    if name == "chains":
        files = [path.read_bytes() for path in resources.files("stillheart.configs").iterdir() if path.is_file()]
        xml = "<configuration><stream><gadget><classname>FFTGadget</classname></gadget></stream></configuration>"
        return [*files, xml.encode(), b'- include: simba\1{"parameters": {"config": "cine", "cardiac_bins": "8"}}']
    if name == "stream_files":
        return [b"".join(support.frames(*scan)) for scan in ((plain, lines), (radial, lines), (radial, spokes))]
    lines.heads["flags"] = mrd.Flag.COMPRESSED
    compressed = encode_one(lines[:1])[: 2 + mrd.ACQUISITION_HEAD.itemsize] + struct.pack("<I", len(packed)) + packed
    others = [
        mrd.ConfigName("simba"), mrd.ConfigText("[]"), mrd.Text("a"), mrd.Query(1, "a"), mrd.Response(1, "a"), plain,
        mrd.DependencyAnswer({"a": ["b"]}), mrd.DicomFile(b"a", "b"), spokes, mrd.Close(),
        mrd.Waveform(np.zeros((), mrd.WAVEFORM_HEAD), np.zeros((0, 0))),
        mrd.Image(np.zeros((), mrd.IMAGE_HEAD), np.ones((1, 1, 2, 2), np.float32), {"a": ["b"]}),
    ]  # fmt: skip
    return [compressed, *map(encode_one, others)]
