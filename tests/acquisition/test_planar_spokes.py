"""Radial scans in 2D, in stacks, and with radial phase encoding."""

import numpy as np
import pytest
from support import blobs, difference, direct_dft, header, readouts, sensitivities

from stillheart import reconstruct

RADII = np.arange(64) / 64 - 0.5


def spokes(depth, delays, step=1.94161, position_mm=(0, 0, 0)):
    body, angles = 1.0 * (blobs((depth, 32, 32)) > 0.05), step * np.arange(64)
    directions = np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    k, batches = directions[:, None] * RADII[:, None], []
    for plane in range(depth):
        reached = k - (directions @ np.pad(delays, (0, 1)))[:, None] / 64 + [0, 0, (plane - depth // 2) / depth]
        data = direct_dft(body[..., None] * sensitivities(body.shape, 4), reached)
        data *= np.exp(-2j * np.pi * reached @ np.divide(position_mm, 4))[..., None]
        batches.append(
            readouts(data.transpose(0, 2, 1), k[..., :2], kspace_encode_step_1=range(64), kspace_encode_step_2=plane)
        )
        batches[-1].heads["position"] = position_mm
    return [header((32, 32, depth), (32, 32, depth), trajectory="radial"), *batches]


@pytest.mark.parametrize(("depth", "step"), [(1, 1.94161), (1, np.pi / 64), (8, 1.94161)])
@pytest.mark.parametrize("delays", [[[1, 0], [0, 0.6]], [[-0.4, 0.2], [0.2, 1.5]]])
def test_delays_are_found_and_undone(depth, step, delays):
    clean, late = (reconstruct(spokes(depth, np.array(own), step)) for own in (np.zeros((2, 2)), delays))
    assert np.array(late.findings["gradient_delays"].numbers["delays_samples"]) == pytest.approx(
        np.array(delays), abs=0.03
    )
    assert np.abs(clean.findings["gradient_delays"].numbers["delays_samples"]).max() < 0.02
    plain = reconstruct(spokes(depth, np.array(delays), step), parameters={"gradient_delays.enabled": False})
    true = 1.0 * (blobs((depth, 32, 32)) > 0.05)
    errors = [difference(result.images[0].pixels, true) for result in (clean, late, plain)]
    assert errors[1] < errors[0] + 0.4 * (errors[2] - errors[0])  # spokes that miss the centre leave a hole there


def test_data_that_were_left_at_the_isocentre_are_shifted_on_request():
    centred, off = (spokes(1, np.zeros((2, 2)), position_mm=at) for at in ((0, 0, 0), (16, -8, 0)))
    moved = reconstruct(off, parameters={"trajectory.shift_to_position": "in_plane"}).images[0].pixels
    assert (
        difference(moved, reconstruct(centred).images[0].pixels)
        < 0.01
        < difference(moved, reconstruct(off).images[0].pixels)
    )


def test_a_trajectory_that_stands_still_belongs_to_a_cartesian_readout():
    body, radii, angles = blobs((16, 16, 16)), np.arange(16) / 16 - 0.5, np.pi * np.arange(26) / 26
    k = np.zeros((26 * 16, 16, 3))
    k[..., 1], k[..., 2] = (np.outer(turn(angles), radii).reshape(-1, 1) for turn in (np.cos, np.sin))
    whole = k + radii[:, None] * [1, 0, 0]
    data, text = direct_dft(body[..., None], whole).transpose(0, 2, 1), header((16,) * 3, (16,) * 3, trajectory="other")
    still, full = (reconstruct([text, readouts(data, path)]).images[0].pixels for path in (k, whole))
    assert difference(still, full) < 1e-3
