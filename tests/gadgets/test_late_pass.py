"""The end of a scan adds its last readouts to a late pass, unless they change how the others count."""

from dataclasses import replace

import numpy as np
import pytest

from stillheart import reconstruct
from stillheart.chain import Context
from stillheart.chain.corrections.breathing import oriented
from stillheart.chain.findings import Findings
from stillheart.chain.scan import Scan
from stillheart.chain.settings import Settings
from stillheart.chain.still import WarmStart
from stillheart.encoding.effects.displacement import Deformation, Displacement
from stillheart.encoding.effects.gain import Gain
from stillheart.encoding.trajectory import Spokes
from stillheart.kernels.rows import Rows
from stillheart.motion.breathing.travel import Travel
from stillheart.motion.gating import Gating, normalised_breathing
from stillheart.mrd.geometry import Geometry
from stillheart.mrd.messages import ACQUISITION_HEAD
from stillheart.recon.still import Solution
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.quality import Judge
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject
from stillheart.simulation.truth import Truth


def resting(count, shift_mm=0.0):
    """Every other readout of a scan with voxels of 2 mm."""
    directions = np.random.default_rng(0).normal(size=(count, 3))
    spokes = Spokes(directions / np.linalg.norm(directions, axis=1)[:, None], np.linspace(-0.5, 0.5, 16))
    data, geometry = Rows([np.zeros((count, 16, 1), np.complex64)]), Geometry((8, 8, 8), (16, 16, 16))
    heads, everything = np.zeros(count, ACQUISITION_HEAD), np.ones(count, bool)
    scan = Scan(heads, data, data, everything, np.arange(count) / 100, 2.5, geometry, trajectory=spokes)
    selection, half = scan.select(np.arange(count) % 2 == 0), count // 2
    bent = Deformation(np.zeros((1, 3, 2, 2, 2)), np.zeros(half, int), np.zeros((1, 3)), np.full(3, 8.0))
    return replace(selection, displacement=Displacement(np.full((1, half, 3), shift_mm), deformation=bent))


LATE = WarmStart(Solution(np.zeros(0), sums=object()), resting(800))
WHOLE = resting(1000)


def test_only_the_last_readouts_are_lacking():
    assert WHOLE.readouts[LATE.lacks(WHOLE)].tolist() == list(range(800, 1000, 2))
    assert len(LATE.lacks(resting(1000, shift_mm=0.1))) == 100


@pytest.mark.parametrize(
    "whole",
    [
        resting(1000, shift_mm=0.6),
        resting(1400),
        replace(WHOLE, effects=(Gain(np.full(500, 0.6, np.complex64)),)),
        replace(WHOLE, weights=np.linspace(0, 1, 500)),
        replace(WHOLE, scan=replace(WHOLE.scan, usable=np.arange(1000) != 790)),
        replace(WHOLE, displacement=None),
    ],
    ids=["another end-expiration", "too many", "another gain", "other weights", "a movement", "no deformation"],
)
def test_all_are_gone_through_again_if_the_earlier_ones_count_otherwise(whole):
    assert LATE.lacks(whole) is None


@pytest.mark.slow
def test_an_exam_that_adds_its_last_readouts_is_as_good():
    simulation = Simulation(Subject(anatomy="adult", seed=5), Protocol.preset(matrix=(48, 48, 48), shots=2584))
    messages, judge, errors = list(simulation.messages()), Judge(Truth(simulation)), []
    for late in (None, 0.8):
        result = reconstruct(messages, "exam", {"buffer.early_pass_if_short": True, "buffer.late_pass_at": late})
        cine = [image for image in result.images if image.description == "Cine"]
        errors.append([judge.scores(image.pixels[0]).error for image in (result.named("Final"), cine[8])])
        assert ("readouts_added" in result.findings["total_variation"].numbers) == bool(late)
        assert ("goes_on_from_the_late_pass" in result.findings["cine"].numbers) == bool(late)
    assert (np.divide(errors[1], errors[0]) < 1.03).all()


@pytest.mark.slow
def test_a_patient_who_moves_after_the_late_pass_gets_as_good_an_image_as_without_that_pass():
    subject = Subject(anatomy="adult", seed=6, movement_mm=(7, 0, -6), movement_at_s=140)
    simulation = Simulation(subject, Protocol.preset(matrix=(40, 40, 40), shots=2584))
    messages, judge = list(simulation.messages()), Judge(Truth(simulation))
    settings = ({"buffer.early_pass_if_short": True}, {"buffer.early_pass_at": None})
    late, afresh = (reconstruct(messages, "whole_heart", own) for own in settings)
    assert late.verdict.cause == afresh.verdict.cause
    assert late.findings["still_period"].warnings
    assert judge.scores(late.named("Final").pixels[0]).error < 1.1 * judge.scores(afresh.named("Final").pixels[0]).error


def test_a_movement_in_the_last_seconds_is_found_from_those_alone(monkeypatch):
    monkeypatch.setattr("stillheart.chain.ahead.ENOUGH_S", 30)
    subject = Subject(movement_mm=(8, 0, -6), movement_at_s=52)
    messages = list(Simulation(subject, Protocol.preset(size="tiny", matrix=(28, 28, 28), shots=987)).messages())
    chain = "[include: _free_running, still_period, self_gating, preview, image_output]"
    late, afresh = (reconstruct(messages, chain, {"buffer.interim_at": shares}) for shares in ([0.86], []))
    shares = [result.findings["still_period"].numbers["share_still"] for result in (late, afresh)]
    assert shares == pytest.approx([52 / 61.6] * 2, abs=0.1)
    assert late.verdict.cause == afresh.verdict.cause == "the patient moved"


@pytest.mark.parametrize("sign", [1, -1])
def test_a_gating_that_agrees_with_an_earlier_one_takes_its_orientation_and_travel(sign):
    times_s, scan = np.arange(0, 60, 0.06), WHOLE.scan
    breath = normalised_breathing(times_s, np.sin(times_s) ** 4)
    before = Gating(breathing=breath, travel=Travel(None, -10 * scan.geometry.superior, 1))
    now = Gating(breathing=normalised_breathing(times_s, sign * breath.values))
    found = oriented(scan, now, Context(None, Settings(), print, Findings("own")), before=before)
    assert found.breathing.values == pytest.approx(breath.values, abs=1e-3)
    assert found.travel.amplitude_mm == pytest.approx(before.travel.amplitude_mm, abs=0.01)
