"""A 2D scan's images go out as each is complete."""

import socket

import numpy as np
import pytest
from support import blobs, cartesian, difference, frames, header, warnings_of

from stillheart import reconstruct
from stillheart.mrd import messages as mrd
from stillheart.mrd.decode import decode
from stillheart.mrd.framing import FrameReader

LINES = {"kspace_encoding_step_1": (31, 16)}


@pytest.mark.parametrize("config", ["[include: default]", "[include: {chain: default, image_output.integers: true}]"])
def test_each_slice_and_repetition_comes_before_the_next_is_sent(server, config):
    with socket.create_connection(("127.0.0.1", server.port), 60) as link:
        images = (m for m in decode(FrameReader(link.recv_into)) if isinstance(m, mrd.Image))
        link.sendall(
            b"".join(frames(mrd.ConfigText(config), header(limits=LINES | {"slice": (1, 0), "repetition": (1, 0)})))
        )
        peaks = []
        for gain, (repetition, plane) in zip((1, 1.2, 5, 0.5), np.ndindex(2, 2), strict=True):
            link.sendall(b"".join(frames(cartesian(gain * blobs(), slice=plane, repetition=repetition))))
            image = next(images)
            assert (image.head["repetition"], image.head["slice"]) == (repetition, plane)
            peaks.append(float(image.pixels.max()) * float(image.meta.get("RescaleSlope", [1])[0]) / gain)
        link.sendall(b"".join(frames(mrd.Close())))
        assert list(images) == []
    assert peaks == pytest.approx([peaks[0]] * 4, 2e-3)


def test_an_image_waits_for_its_averages_and_is_sent_again_if_the_header_hid_some():
    def scan(limits):
        images = (cartesian((1 + 2 * n) * blobs(), slice=plane, average=n) for n in range(2) for plane in range(2))
        return [header(limits=LINES | {"slice": (1, 0)} | limits), *images]

    honest, lying = reconstruct(scan({"average": (1, 0)})), reconstruct(scan({}))
    assert (len(honest.images), warnings_of(honest)) == (2, "")
    assert (len(lying.images), "sent again" in warnings_of(lying)) == (4, True)
    assert max(difference(image.pixels, 2 * blobs()) for image in honest.images + lying.images[2:]) < 1e-5
