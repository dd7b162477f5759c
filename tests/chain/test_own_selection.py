"""A user's subclass of `Selection` that gives `samples`, with the signature of the first release."""

import pytest
from support import difference

from stillheart import reconstruct
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject

DOUBLING = """
from dataclasses import replace
from stillheart.chain import Gadget, Selection

class Doubling(Gadget):
    consumes = produces = (Selection,)

    def handle(self, selection, context):
        class Own(type(selection)):
            def samples(self, resolution_mm=None):
                plain = super().samples(resolution_mm)
                return replace(plain, data=2 * plain.data)

        yield Own(**vars(selection))
"""
BINS = "self_gating: {cardiac: ecg}, binning: {cardiac_bins: 3, respiratory_bins: 2}"


@pytest.fixture(scope="module")
def messages():
    protocol = Protocol.preset(size="tiny", matrix=(24, 24, 24), shots=233, ecg=True, noise=0)
    return list(Simulation(Subject(), protocol).messages())


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("select_all", "gridding, coil_combine"),
        ("select_all", "total_variation: {iterations: 2}"),
        (BINS, "cine: {iterations: 2}"),
        (BINS, "motion_resolved: {pooled_iterations: 2, iterations: 1, most_voxels: 4000}"),
    ],
)
def test_every_reconstruction_takes_its_samples(messages, tmp_path, before, after):
    (tmp_path / "doubling.py").write_text(DOUBLING)
    chain = f"[si_projections, buffer, trajectory, {before}, %s {after}, image_output]"
    plain, own = (reconstruct(messages, chain % step, gadget_dirs=[tmp_path]).images[-1] for step in ("", "doubling,"))
    assert difference(own.pixels, 2 * plain.pixels) < 1e-3
