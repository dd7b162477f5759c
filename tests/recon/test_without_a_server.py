"""SYMPHONIC, fNAV and PROST on plain arrays. docs/python.md has SIMBA."""

from dataclasses import replace

import numpy as np
import pytest
from support import blobs, cartesian, difference

from stillheart.anatomy.heart import locate_heart
from stillheart.encoding.coils import root_sum_of_squares
from stillheart.encoding.fourier import frequencies, to_image
from stillheart.encoding.gridding import grid
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import CartesianLines, Spokes, phyllotaxis
from stillheart.motion.breathing.fnav import BreathingModel, heart_amplitude
from stillheart.motion.components import projection_components
from stillheart.motion.self_gating import self_gate
from stillheart.motion.symphonic import find_phases, resting_window
from stillheart.recon.prost import ProstMethod
from stillheart.recon.still import solve


def test_symphonic_and_fnav(radial, radial_messages, radial_judge):
    data = np.concatenate([batch.data for batch in radial_messages if getattr(batch, "is_imaging", False)])
    times_s, (shot, spoke) = radial.times_s, np.divmod(np.arange(len(data)), 22)
    spokes = Spokes(phyllotaxis(shot, spoke, 987, 22), frequencies(80))
    samples = Samples(data.transpose(0, 2, 1), spokes, (40, 40, 40), np.full(3, 5.5))

    gating = self_gate(projection_components(np.abs(to_image(data[440::22], (2,))), times_s[440::22], step_mm=5.5))
    phase = gating.phase(times_s)
    beating = np.flatnonzero(np.isfinite(phase) & (spoke > 0))
    found, centres = find_phases(samples.subset(beating), phase[beating], gating)
    chosen = beating[resting_window(found.curve, centres["ES"], 0.03, 0.2, 0.08).contains(phase[beating])]

    resting, breathing = samples.subset(chosen), gating.breathing_at(times_s[chosen])
    heart = locate_heart(samples.subset(beating), phase[beating])
    model = BreathingModel(heart_amplitude(resting, breathing, heart)[None], heart)
    image = root_sum_of_squares(grid(replace(resting, displacement=model.displacement(breathing))))

    scores = radial_judge.scores(image)
    assert scores.contraction == pytest.approx(1, abs=0.06)
    assert scores.shift_mm < 1.5


def test_prost():
    image = blobs((16, 24, 24))
    data, steps = cartesian(image, 6, 5).data.transpose(0, 2, 1), np.argwhere(np.ones((16, 24)))
    acquired = np.flatnonzero((np.abs(steps - [8, 12]) <= 4).all(1) | (steps[:, 1] % 2 == 0))
    lines = CartesianLines(steps[acquired], 0, 48, (16, 24, 48), (16, 24, 48))
    solution = solve(Samples(data[acquired], lines, image.shape, np.ones(3)), ProstMethod(weight=0.02).method)
    assert difference(np.abs(solution.image), image) < 0.08
