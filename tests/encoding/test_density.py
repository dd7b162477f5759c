"""Gridding returns a textured body at its own intensity, along any trajectory."""

import numpy as np
import pytest
from scipy import fft, ndimage

from stillheart.encoding.gridding import grid
from stillheart.encoding.nufft import Nufft
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import GOLDEN_ANGLE, Curves, Spokes, unit_vectors

SIDE = 32
RADII = np.arange(-SIDE, SIDE) / (2 * SIDE)
BALL = unit_vectors(np.arccos(np.linspace(-1, 1, 4000)), GOLDEN_ANGLE * np.arange(4000))
PLANE = unit_vectors(np.full(144, np.pi / 2), GOLDEN_ANGLE * np.arange(144)) * [1, 1, 0]
STARS = Spokes(PLANE, RADII)[:].repeat(8, 0) + np.tile(np.outer(np.arange(-4, 4) / 8, [0, 0, 1]), (144, 1))[:, None]
OUTWARD = np.linspace(0, 1, 400) ** 0.75
TURNS = OUTWARD / 2 * np.exp(2j * np.pi * np.add.outer(np.arange(16) / 16, 1.5 * OUTWARD))
TRAJECTORIES = {
    "centre-out in 3D": (SIDE, Spokes(BALL, RADII[SIDE:])),
    "centre-out in 2D": (1, Spokes(PLANE, RADII[SIDE:])),
    "no oversampling in 3D": (SIDE, Spokes(BALL, RADII[::2])),
    "no oversampling in a stack": (8, Curves(STARS[:, ::2].astype("f4"))),
    "unequal delays": (1, Spokes(PLANE, RADII, PLANE * [0.8, -0.8, 0] / (2 * SIDE))),
    "a stack of stars": (8, Curves(STARS.astype("f4"))),
    "spirals": (1, Curves(np.stack([TURNS.real, TURNS.imag, 0 * TURNS.real], -1).astype("f4"))),
}


@pytest.mark.parametrize("name", TRAJECTORIES)
def test_gridding_gives_the_body(name):
    depth, trajectory = TRAJECTORIES[name]
    shape = (depth, SIDE, SIDE)
    places = np.array([(axis - n // 2) / n for axis, n in zip(np.indices(shape), shape, strict=True)])
    texture = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=shape), 2) > 0
    body = ndimage.gaussian_filter((np.linalg.norm(places, axis=0) < 0.41) * (1.0 + texture), 0.7)
    k = np.meshgrid(*map(fft.fftfreq, shape), indexing="ij")[depth < SIDE :]
    true = np.abs(fft.ifftn(fft.fftn(body) * (np.linalg.norm(k, axis=0) <= 0.5)))
    data = Nufft(trajectory[:], shape).forward(body[..., None].astype("c8"))
    image = np.abs(grid(Samples(data, trajectory, shape, np.ones(3)))[..., 0])
    assert np.linalg.norm(image - true) < 0.035 * np.linalg.norm(true)
