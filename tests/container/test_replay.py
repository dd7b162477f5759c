"""Recorded scans through every chain, in the container and in a local server, each against the chain run in-process."""

import contextlib
import io
import json
import os
from pathlib import Path

import pydicom
import pytest
from support import difference, plain_scan, talk, until

from stillheart import StillheartError
from stillheart.chain.settings import Settings
from stillheart.engine.config.loading import chain_files
from stillheart.engine.session import Session
from stillheart.mrd import messages as mrd
from stillheart.mrd.files import read_frames, write_scan
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject

SEQUENCES = {
    "inav_sense": "inav",
    "inav_cs": "inav",
    "inav_nonrigid": "inav",
    "inav_prost": "inav",
    "nav_rejected": "nav_gated",
    "xd_grass": "spiral_stack",
}
BRIEF_5D = {"cardiac_bins": 4, "pooled_iterations": 1, "motion_resolved.iterations": 1, "deformation.enabled": False}
BRIEF = {
    "xd_grass": BRIEF_5D,
    "free_running_5d": BRIEF_5D,
    "cine": {"cardiac_bins": 4, "cine.iterations": 1, "deformation.enabled": False},
    "whole_heart": {"total_variation.iterations": 2, "cardiac_bins": 0},
    "exam": {"total_variation.iterations": 2, "cardiac_bins": 4, "deformation.enabled": False},
}
SLOW = {*BRIEF, "symphonic", "simba_fnav"}


@pytest.fixture(scope="module", params=["local", "container"])
def port(request):
    if request.param == "local":
        yield request.getfixturevalue("server").port
        return
    docker = pytest.importorskip("docker")
    try:
        engine = docker.from_env()
        engine.ping()
    except docker.errors.DockerException:
        pytest.skip("no Docker engine is running")
    image = os.environ.get("STILLHEART_IMAGE") or engine.images.build(path=str(Path(__file__).parents[2]), rm=True)[0]
    container = engine.containers.run(image, detach=True, ports={"9002/tcp": ("127.0.0.1", None)})
    try:
        published = int(until(lambda: container.reload() or container.ports.get("9002/tcp"))[0]["HostPort"])

        def answers():
            with contextlib.suppress(StillheartError):
                return talk(published, mrd.Query(0, "gadgetron::version")).messages

        until(answers, 300)
        yield published
    finally:
        container.remove(force=True, v=True)


def pixels_of(messages):
    return [
        message.pixels
        if isinstance(message, mrd.Image)
        else pydicom.dcmread(io.BytesIO(message.content)).pixel_array / 1
        for message in messages
        if isinstance(message, mrd.Image | mrd.DicomFile)
    ]


@pytest.mark.parametrize(
    "chain", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in sorted(chain_files())]
)
def test_a_recording_gives_the_reference(port, chain, tmp_path):
    matrix = (24 if chain in BRIEF else 32,) * 3
    protocol = Protocol.preset(SEQUENCES.get(chain, "free_running"), "tiny", matrix=matrix, shots=300, acceleration=1.5)
    header, *rest = plain_scan() if chain in ("default", "dicom") else Simulation(Subject(), protocol).messages()
    choices = [mrd.Text(json.dumps({"parameters": BRIEF[chain]}))] if chain in BRIEF else []
    write_scan(recording := tmp_path / "recording.mrd", [mrd.ConfigName(chain), header, *choices, *rest])
    references = pixels_of(Session(Settings(), print).run(read_frames(recording)))
    images = pixels_of(talk(port, *map(bytes, read_frames(recording))).messages)
    assert len(images) == len(references) > 0
    assert (
        max(difference(image + 1e-9, reference + 1e-9) for image, reference in zip(images, references, strict=True))
        < 1e-3
    )
