import numpy as np
import pytest
from support import blobs, cartesian, correlation, difference, header, random_complex

from stillheart import StillheartError, reconstruct
from stillheart.acquisition.pilot_tone import find_pilot_tone
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject


@pytest.fixture(scope="module")
def toned():
    simulation = Simulation(Subject(), Protocol.preset(size="tiny", shots=987, coils=6, pilot_tone=3e4))
    return simulation, list(simulation.messages())


@pytest.fixture(scope="module")
def spokes(radial_messages):
    return np.concatenate([m.data for m in radial_messages[2:30] if getattr(m, "is_imaging", False)])


@pytest.mark.parametrize("frequency", [0.29, -0.35, 0.47])
@pytest.mark.parametrize(("amplitude", "wander"), [(500, 0), (1e5, 0), (1e5, 0.02)])
def test_a_tone_is_found_and_removed_down_to_the_noise(spokes, frequency, amplitude, wander):
    random = np.random.default_rng(0)
    frequencies = frequency + wander * random.uniform(-1, 1, (len(spokes), 1))
    waves = np.exp(2j * np.pi * (frequencies * np.arange(80) + random.random((len(spokes), 1))))
    data = (spokes + amplitude * random_complex(6, 1) * waves[:, None]).astype(np.complex64)
    find_pilot_tone(data, 40, 0.25).remove(data, 40)
    assert np.std(data - spokes) < 0.4 * 300


def test_tissue_outside_the_field_of_view_is_no_tone(spokes):
    assert find_pilot_tone(spokes, 40, 0.25) is None
    assert find_pilot_tone(spokes[..., ::2].copy(), 20, 0.25) is None  # the chest wall now lies in that band


def test_a_tone_in_a_cartesian_scan_leaves_the_image():
    lines = cartesian(blobs())
    lines.data += (5 * np.exp(2j * np.pi * (0.31 * np.arange(64) + 0.37 * np.arange(32)[:, None])))[:, None]
    removed, kept = (reconstruct([header(), lines], parameters={"trajectory.pilot_tone": p}) for p in ("auto", "keep"))
    assert difference(removed.images[0].pixels, blobs()) < 1e-3 < 0.1 < difference(kept.images[0].pixels, blobs())


@pytest.mark.parametrize("source", [pytest.param("projections", marks=pytest.mark.slow), "pilot_tone"])
def test_simba_gives_its_image_from_either_source(toned, radial_messages, radial_judge, source):
    plain = radial_judge.scores(reconstruct(radial_messages, "simba").images[0].pixels[0])
    ours = radial_judge.scores(reconstruct(toned[1], "simba", {"simba.source": source}).images[0].pixels[0])
    assert ours.error < 1.3 * plain.error


def test_the_tone_gates_the_beat_and_the_breath(toned):
    simulation, messages = toned
    chain = "[si_projections, buffer, trajectory, steady_state,"
    chain += " self_gating: {cardiac: pilot_tone, respiratory: pilot_tone},"
    chain += " select_all, gridding, coil_combine, image_output]"
    found = reconstruct(messages, chain).findings["self_gating"]
    times_s, breathing = found.plots[0].lines["breathing"]
    assert correlation(breathing, simulation.subject.inspiration(times_s)) > 0.97
    assert found.numbers["beats_per_minute"] == pytest.approx(66.7, abs=2)


def test_asking_for_a_tone_that_is_not_there_is_an_error(radial_messages):
    with pytest.raises(StillheartError, match="no Pilot Tone was found"):
        reconstruct(radial_messages, "simba", {"simba.source": "pilot_tone"})
