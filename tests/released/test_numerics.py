"""Programs written against the operators and solvers of d6712ed. `names_d6712ed.json` lists what its modules had."""

import functools
import importlib
import json
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import blobs, cartesian, difference, direct_dft, header, random_complex, sensitivities

from stillheart import reconstruct
from stillheart.chain import Earlier
from stillheart.chain.settings import Settings
from stillheart.encoding.cartesian import LineProfiles
from stillheart.encoding.density import density_weights
from stillheart.encoding.fourier import frequencies
from stillheart.encoding.operators import CartesianEncoding, NonCartesianEncoding
from stillheart.encoding.prediction import add_prediction
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import CartesianLines, Spokes, phyllotaxis
from stillheart.engine.loading import build_chain, steps_from_text
from stillheart.engine.opening import Opening, chain_for
from stillheart.gadgets.buffer import Buffer
from stillheart.mrd.messages import ConfigName
from stillheart.solvers.prost import prost
from stillheart.solvers.proximal import fista
from stillheart.solvers.sense import sense
from stillheart.solvers.series_descent import Penalties, descend

OWN_SOLVER = """
from stillheart.chain.solver import Solver
from stillheart.solvers.proximal import fista
from stillheart.solvers.total_variation import TotalVariation

class Own(Solver):
    word = "Own"

    def method(self, encoding, start, progress):
        return fista(encoding, TotalVariation(0.01), 5, start, progress)
"""


def test_every_name_is_still_found_by_its_old_path():
    missing = []
    for module, names in json.loads(Path(__file__).with_name("names_d6712ed.json").read_text()).items():
        for name in names.split():
            owner, _, member = name.partition(".")
            found = getattr(importlib.import_module(f"stillheart.{module}"), owner, missing)
            missing += [f"{module}.{name}"] * (found is missing or bool(member and not hasattr(found, member)))
    assert missing == []


def test_solvers_take_plain_objects_and_functions():
    gains = np.random.default_rng(0).uniform(0.2, 1, (3, 4, 5)).astype(np.float32)
    given = 3 * random_complex(3, 4, 5)
    encoding = SimpleNamespace(normal=functools.partial(np.multiply, gains), back_projection=given)

    def soft(values, threshold):
        return values * np.maximum(1 - threshold / np.abs(values), 0).astype(np.float32)

    assert difference(sense(encoding, 20, 0.5), given / (gains + 0.5)) < 1e-5
    assert difference(fista(encoding, soft, 200), soft(given, 1) / gains) < 1e-3
    assert difference(prost(encoding, lambda x, _: soft(x, 1 / 0.3), 0.3, 300, 5, 1), soft(given, 1) / gains) < 1e-3
    frames = np.zeros((1, 2, 3, 4, 5), np.complex64)
    descend(frames, lambda f, x: x - f * given, Penalties(0, 0, 0), 3, lambda step: None)
    assert difference(frames[0], np.stack([0 * given, given])) < 1e-3


def test_the_operators_are_still_their_equations():
    shape, image = (5, 8, 6), random_complex(5, 8, 6)
    maps, steps = sensitivities(shape, 3), np.argwhere(np.random.default_rng(0).random((5, 8)) < 0.5)
    spokes = Spokes(phyllotaxis(np.arange(30), np.ones(30), 30, 2), frequencies(16))
    lines, curves = (
        Samples(direct_dft(image[..., None] * maps, k[:]).astype(np.complex64), k, shape, np.ones(3))
        for k in (CartesianLines(steps, 0, 12, (5, 8, 12), (5, 8, 12)), spokes)
    )
    for encoding in (CartesianEncoding(LineProfiles.of(lines), maps), NonCartesianEncoding(curves, maps)):
        assert difference(encoding.normal(image), encoding.back_projection) < 0.02
    assert difference(add_prediction(curves, maps, image, curves.data.copy()), 2 * curves.data) < 0.02
    assert np.array_equal(
        density_weights(spokes, shape, trust=np.arange(30.0)), density_weights(spokes, shape, np.arange(30.0))
    )


def test_a_users_solving_gadget_runs(tmp_path):
    (tmp_path / "own.py").write_text(OWN_SOLVER)
    chain = "[buffer, trajectory, select_all, own, image_output]"
    result = reconstruct([header(), cartesian(blobs(), 4)], chain, gadget_dirs=[tmp_path])
    assert difference(result.named("Own").pixels, blobs()) < 0.05


@pytest.mark.parametrize("name", ["rehearsal", "early_pass_at"])
def test_either_name_of_a_parameter_wins_over_the_chains_own(name):
    included = steps_from_text(f"[include: {{chain: whole_heart, buffer.{name}: 0.6}}]", "own")
    chains = [
        build_chain("own", included, Settings(), {}),
        chain_for(Opening(ConfigName("whole_heart")), Settings(), {f"buffer.{name}": 0.6}, print),
        chain_for(Opening(ConfigName("whole_heart"), choices={name: "0.6"}), Settings(), {}, print),
    ]
    for buffer in [Buffer(**{name: 0.6}), *(dict(chain.steps)["buffer"] for chain in chains)]:
        assert (buffer.rehearsal, buffer.early_pass_at) == (0.6, 0.6)


def test_an_earlier_result_keeps_its_old_field():
    earlier = Earlier(result=1, scan=None, stands=True, adopt=print)
    assert (earlier.has_most_readouts, replace(earlier, stands=False).stands) == (True, False)
