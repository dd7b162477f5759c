import numpy as np
import pytest

from stillheart import StillheartError, reconstruct
from stillheart.chain.settings import Settings
from stillheart.engine.session import Session
from stillheart.gadgets.motion_resolved import MotionResolved
from stillheart.mrd.encode import encode
from stillheart.mrd.messages import ConfigName
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.quality import Judge
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject
from stillheart.simulation.truth import Truth


def frames_of(result):
    return {(int(i.head["set"]), int(i.head["phase"])): i for i in result.images if i.description == "5D"}


VARIED = {"tiny_golden_kz": True, "ecg": False, "waveforms": True, "gradient_delay_samples": (0.5, 0.5, 0)}


@pytest.mark.parametrize("changes", [{}, pytest.param(VARIED, marks=pytest.mark.slow)], ids=["uniform", "varied"])
def test_xd_grass_resolves_the_beat_and_the_breath(changes):
    simulation = Simulation(Subject(), Protocol.preset("spiral_stack", "tiny", **changes))
    chosen = {
        "binning.cardiac_bins": 10,
        "trajectory.gradient_delay_samples": simulation.protocol.gradient_delay_samples[0],
    }
    frames, judge = frames_of(reconstruct(simulation.messages(), "xd_grass", chosen)), Judge(Truth(simulation))
    assert list(frames) == list(np.ndindex(4, 10))
    diastole, systole, inspired = (judge.scores(frames[key].pixels[0]) for key in ((0, 0), (0, 4), (3, 7)))
    assert diastole.contraction < 0.1 < 0.85 < systole.contraction
    assert diastole.shift_mm < 1.5 < 6 < inspired.shift_mm
    assert max(diastole.error, inspired.error) < 0.2
    still_wall = judge.chest_wall_sharpness(Truth(simulation).image(0))
    assert judge.chest_wall_sharpness(frames[3, 7].pixels[0]) > 0.85 * still_wall
    assert frames[0, 5].head["physiology_time_stamp"][0] * 2.5 == pytest.approx(450, abs=15)


@pytest.mark.parametrize(("phases", "breaths", "is_pooled"), [(2, 1, False), (12, 4, True)])
def test_only_sparse_bins_of_a_stack_are_pooled(phases, breaths, is_pooled):
    messages = Simulation(Subject(), Protocol.preset("spiral_stack", "tiny")).messages()
    chosen = {"binning.cardiac_bins": phases, "binning.respiratory_bins": breaths}
    binned = reconstruct(messages, "xd_grass", chosen, stop_after="binning").state.items[0].binned()
    assert (binned.filling() < 0.25) == is_pooled
    recipe = MotionResolved()._recipe(binned)
    assert (bool(recipe.pooled_iterations), bool(recipe.penalties.local)) == (is_pooled, not is_pooled)
    assert MotionResolved(spatial_weight=0)._recipe(binned).penalties.local == 0
    assert MotionResolved(pooled_iterations=3)._recipe(binned).iterations == 2


@pytest.mark.slow
def test_free_running_5d_gives_an_estimate_and_shows_its_segmentation(radial_messages):
    chosen = {"motion_resolved.iterations": 0, "ventricle_volume.method": "threshold"}
    result = reconstruct(radial_messages, "free_running_5d", chosen)
    assert list(frames_of(result)) == list(np.ndindex(4, 18))
    assert result.findings["ventricle_volume"].numbers["estimated_ejection_fraction_percent"] == pytest.approx(
        60, abs=4
    )
    mask = result.named("LVMask")
    assert mask.meta["ImageComments"][0].startswith("automatic estimate")
    assert mask.pixels.sum() * 5.5**3 / 1000 == pytest.approx(102, rel=0.12)


def test_a_large_series_starts_from_the_early_pass(radial_messages, radial_judge):
    brief = {"binning.cardiac_bins": 6, "binning.respiratory_bins": 2, "deformation.enabled": False}
    brief |= {"motion_resolved.most_voxels": 20_000, "buffer.early_pass_if_short": True}
    result = reconstruct(radial_messages, "free_running_5d", brief)
    assert len(result.findings["motion_resolved"].plots[0].lines["_"][0]) == 2  # just those on all bins
    assert not result.findings["motion_resolved"].warnings
    assert 0.1 < result.findings["motion_resolved"].numbers["readouts_added"] / (987 * 21) < 0.16
    full, empty = (radial_judge.scores(frames_of(result)[0, phase].pixels[0]) for phase in (0, 2))
    assert full.contraction < 0.25 < 0.75 < empty.contraction
    assert max(full.error, empty.error) < 0.2


@pytest.mark.slow
def test_a_preview_cine_leaves_before_the_joint_iterations(radial_messages, monkeypatch):
    def out_of_memory(*_):
        raise MemoryError

    monkeypatch.setattr("stillheart.gadgets.motion_resolved.solve_series", out_of_memory)
    brief = {"binning.cardiac_bins": 4, "motion_resolved.pooled_iterations": 1, "deformation.enabled": False}
    brief |= {"self_gating.cardiac": "ecg", "suppress_outside.subtract": False}
    session, sent = Session(Settings(), lambda text: None, ConfigName("free_running_5d"), brief), []
    with pytest.raises(StillheartError, match="ran out of memory"):
        sent.extend(session.run(encode(radial_messages)))
    labels = [(image.description, image.head["set"], image.head["phase"]) for image in sent[1:]]
    assert labels == [("Preview", 0, phase) for phase in range(4)]


@pytest.mark.slow
def test_the_published_objective_runs_and_a_bad_seed_withholds_the_estimate(radial_messages):
    chain = (
        "[si_projections, buffer, trajectory, steady_state, self_gating,"
        " binning: {cardiac_bins: 6, respiratory_bins: 2},"
        " motion_resolved: {spatial_weight: 0, pooled_iterations: 0, iterations: 8, crop: false},"
        " ventricle_volume: {seed_mm: [-60, 50, 50]}, image_output]"
    )
    result = reconstruct(radial_messages, chain)
    steps = result.findings["motion_resolved"].plots[0].lines["_"][1]
    assert steps[-1] < steps[0]
    assert "withheld" in result.findings["ventricle_volume"].warnings[0]
    assert "estimated_ejection_fraction_percent" not in result.findings["ventricle_volume"].numbers


def test_the_wrong_scan_is_named(radial_messages):
    with pytest.raises(StillheartError, match="`free_running_5d` takes 3D radial"):
        reconstruct(radial_messages, "xd_grass")
    with pytest.raises(StillheartError, match="no ECG triggers"):
        reconstruct(
            Simulation(Subject(), Protocol.preset("spiral_stack", "tiny", ecg=False, shots=40)).messages(), "xd_grass"
        )
