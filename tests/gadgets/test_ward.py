"""Whole scans of patients and sequences that misbehave."""

import numpy as np
import pytest
from support import correlation, warnings_of

from stillheart import reconstruct
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.quality import Judge
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject
from stillheart.simulation.truth import Truth

FRONT = "include: _free_running, still_period, signal_changes, self_gating, breathing_path"
GRIDDED = f"[{FRONT}, resting_state, fnav: {{layers: 1}}, gridding, coil_combine, image_output]"


def scanned(protocol=None, **person):
    return Simulation(Subject(seed=3, **person), Protocol.preset(size="tiny", **{"shots": 987} | (protocol or {})))


def test_every_effect_at_once_is_found_named_and_undone():
    person = {"wash_out": 0.4, "hysteresis_mm": (1.5, -2, 0), "movement_mm": (6, -2, 5), "movement_at_s": 35}
    simulation = scanned({"phase_errors": 1}, rhythm="fibrillation", rr_ms=750, **person)
    messages, judge = list(simulation.messages()), Judge(Truth(simulation))
    result = reconstruct(messages, GRIDDED)
    numbers = {name: value for step in result.findings.values() for name, value in step.numbers.items()}
    assert numbers["period_shifts_lps_mm"][1] == pytest.approx([6, -2, 5], abs=1)
    assert numbers["share_still"] > 0.93
    assert {"slow gain, RMS", "phase by direction, RMS"} <= numbers.keys()
    along = np.mean(numbers["direction of travel: halves, LPS mm"], axis=0)
    assert correlation(along, person["hysteresis_mm"]) > 0.95
    assert all(word in warnings_of(result) for word in ("moved", "washes out", "fibrillation"))
    assert len(result.verdict.concerns) == 3
    ours, plain = (judge.scores(r.images[0].pixels[0]) for r in (result, reconstruct(messages, "simba")))
    assert ours.error < 0.6 * plain.error
    assert ours.shift_mm < 2


@pytest.mark.slow
def test_a_calm_scan_gets_no_term_and_no_warning(radial_messages):
    result = reconstruct(radial_messages, GRIDDED)
    assert not warnings_of(result)
    assert not result.findings["signal_changes"].plots + result.findings["breathing_path"].plots


@pytest.mark.slow
def test_images_overrule_a_breathing_signal_that_points_the_wrong_way(radial, radial_messages, monkeypatch):
    from stillheart.motion import self_gating

    guess = self_gating._inspiration_sign
    monkeypatch.setattr(self_gating, "_inspiration_sign", lambda *arguments: -guess(*arguments))
    for inspiration, sign in (("auto", 1), ("as_found", -1), ("opposite", 1)):
        chain = "[include: _free_running, self_gating, select_all, gridding, coil_combine, image_output]"
        found = reconstruct(radial_messages, chain, {"self_gating.inspiration": inspiration}).findings["self_gating"]
        times_s, values = found.plots[0].lines["breathing"]
        assert sign * correlation(values, radial.subject.inspiration(times_s)) > 0.95


def test_images_tell_contraction_from_filling_in_a_fast_bigeminy():
    simulation = scanned({"shots": 610, "matrix": (24, 24, 24)}, rhythm="bigeminy", rr_ms=340)
    chain = "[include: _free_running, self_gating, select_all, gridding, coil_combine, image_output]"
    plots = reconstruct(simulation.messages(), chain).findings["self_gating"].plots
    times_s, values = plots[-1].lines["contraction"]
    assert correlation(values, simulation.subject.contraction(times_s)) > 0.9


@pytest.mark.slow
def test_the_operator_hears_of_a_drifting_breath_during_the_scan():
    said, chain = [], "[include: {chain: _free_running, buffer.interim_at: [0.8]}, preview, image_output]"
    reconstruct(scanned({"shots": 1597, "matrix": (24, 24, 24)}, drift=0.7).messages(), chain, say=said.append)
    assert any(text.startswith("WARNING preview: at") and "ask for calm" in text for text in said)


def test_a_scan_that_is_still_running_is_not_said_to_have_stopped():
    said, chain = [], "[include: {chain: _free_running, buffer.interim_at: [0.8]}, preview, image_output]"
    reconstruct(scanned({"matrix": (24, 24, 24), "send_trajectory": True}).messages(), chain, say=said.append)
    assert sum("fine so far" in text for text in said) == 1


@pytest.mark.slow
def test_the_preview_follows_the_chains_gating_wherever_an_earlier_chain_had_it(radial_messages, radial_judge):
    chain = "[include: {chain: _free_running, buffer.interim_at: [0.9]}, preview, self_gating, image_output]"
    shifts_mm = [
        radial_judge.scores(reconstruct(radial_messages, chain, chosen).named("Preview").pixels[0]).shift_mm
        for chosen in ({}, {"self_gating.inspiration": "opposite"})
    ]
    assert shifts_mm[0] < 2 < 6 < shifts_mm[1]


@pytest.mark.slow
def test_simba_takes_the_signals_changes_out_when_asked():
    simulation = scanned(wash_out=0.5)
    messages, judge = list(simulation.messages()), Judge(Truth(simulation))
    plain, level = (
        judge.scores(reconstruct(messages, "simba", {"signal_changes.enabled": on}).images[0].pixels[0]).error
        for on in (False, True)
    )
    assert level < 0.9 * plain


def test_without_a_heartbeat_cine_sends_a_still_image():
    messages = scanned({"matrix": (24, 24, 24), "shots": 610}, ejection_fraction=0).messages()
    image = reconstruct(messages, "cine", {"deformation.enabled": False}).images[0]
    assert image.meta["SeriesDescription"] == ["SIMBA", "Still"]


@pytest.fixture(scope="module")
def two_echoes():
    protocol = {"matrix": (32, 32, 32), "shots": 377, "field_t": 3, "echo_times_ms": (1.2, 2.3), "readout_ms": 1}
    simulation = scanned(protocol, anatomy="adult", fat=1.2, off_resonance_hz=110, excursion_mm=(0, 0, 0))
    return simulation, list(simulation.messages())


@pytest.mark.slow
def test_two_echoes_give_water_and_fat(two_echoes):
    simulation, messages = two_echoes
    chain = "[include: _free_running, select_all, water_fat, total_variation, image_output]"
    result = reconstruct(messages, chain)
    assert result.series == ["TV", "Water", "Fat"]
    assert result.findings["water_fat"].numbers["heart_off_resonance_hz"] == pytest.approx(110, abs=20)
    pool = tuple(np.rint(simulation.geometry.to_voxels(simulation.anatomy.left_ventricle_mm(0.3)[0])).astype(int)[::-1])
    water, fat = (result.named(word).pixels[0] for word in ("Water", "Fat"))
    assert fat[pool] < 0.1 * water[pool] < 0.1 * fat.max()
    unknown = reconstruct(messages, chain, {"water_fat.echo_times_ms": [1.2]})
    assert (unknown.series, "water_fat.echo_times_ms" in warnings_of(unknown)) == (["TV"], True)


@pytest.mark.slow
def test_a_lost_echo_costs_only_water_and_fat(two_echoes):
    messages = list(two_echoes[1])
    messages[9] = messages[9][np.arange(len(messages[9])) != 1]
    result = reconstruct(messages, "all_data")
    assert "only the first echo is used" in warnings_of(result)
    assert len(result.images) == 1
