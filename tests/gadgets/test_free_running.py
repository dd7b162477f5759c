import numpy as np
import pytest
from support import correlation, difference, plain_scan

from stillheart import StillheartError, reconstruct
from stillheart.motion.breathing.fnav import heart_amplitude
from stillheart.motion.symphonic import preliminary_cine
from stillheart.mrd.messages import Readouts
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.quality import Judge
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject
from stillheart.simulation.truth import Truth


def simulated(subject=None, **changes):
    return Simulation(subject or Subject(), Protocol.preset(size="tiny", **changes))


@pytest.fixture(scope="module")
def simba(radial_messages):
    return reconstruct(radial_messages, "simba")


def test_simba_is_sharper_than_all_data_and_repeatable(radial_messages, radial_judge, simba):
    blurred = reconstruct(radial_messages, "all_data").named("AllData")
    ours, plain = (radial_judge.scores(image.pixels[0]) for image in (simba.named("SIMBA"), blurred))
    assert ours.error < 0.6 * plain.error
    assert ours.edge_sharpness_per_mm > 1.3 * plain.edge_sharpness_per_mm
    assert np.array_equal(reconstruct(radial_messages, "simba").images[0].pixels, simba.images[0].pixels)
    assert 8 <= simba.findings["steady_state"].numbers["shots_dropped"] <= 30


@pytest.mark.slow
def test_simba_options(radial_messages):
    chosen = {"simba.images": 3, "simba.reference_coils": ["C02", "Body:1:C01", 5], "compress_coils.coils": 3}
    result = reconstruct(radial_messages, "simba", chosen)
    sizes = [int(image.meta["ImageComments"][0].split()[0]) for image in result.images]
    assert sizes == sorted(sizes, reverse=True)
    assert [image.head["image_series_index"] for image in result.images] == [0, 1, 2]
    assert result.findings["simba"].numbers["reference_coils"] == [1, 0, 5]
    with pytest.raises(StillheartError, match="no coil '6' among 6"):
        reconstruct(radial_messages, "simba", {"simba.reference_coils": [6]})


@pytest.mark.slow
def test_preferring_expiration_mends_an_inspiratory_choice():
    simulation = simulated(Subject(inspiratory_pause=True, irregularity=0.05), shots=987)
    messages, judge = list(simulation.messages()), Judge(Truth(simulation))
    shifts = [
        judge.scores(reconstruct(messages, "simba", {"simba.prefer_expiration": p}).images[0].pixels[0]).shift_mm
        for p in (False, True)
    ]
    assert shifts[1] < 5 < 7 < shifts[0]


def test_a_sent_and_a_computed_trajectory_agree():
    sent, computed = (
        reconstruct(simulated(shots=144, send_trajectory=s).messages(), "all_data") for s in (True, False)
    )
    assert sent.findings["trajectory"].numbers["source"] == "sent"
    assert difference(sent.images[0].pixels, computed.images[0].pixels) < 1e-3


def test_a_scan_stopped_early_keeps_the_planned_trajectory(radial_messages, simba):
    result = reconstruct(radial_messages[: len(radial_messages) * 2 // 3], "simba")
    assert "of 987 shots" in result.findings["trajectory"].warnings[0]
    assert correlation(result.images[0].pixels, simba.images[0].pixels) > 0.95


def test_shots_can_be_counted_where_segments_are_not():
    messages = list(simulated(shots=144).messages())
    expected = reconstruct(messages, "all_data").images[0].pixels
    messages[0].xml = messages[0].xml.replace("segment>", "unused>")
    for batch in messages:
        if isinstance(batch, Readouts):
            batch.heads["idx"]["segment"] = 0
    assert np.array_equal(reconstruct(messages, "all_data").images[0].pixels, expected)
    assert np.array_equal(
        reconstruct(messages, "all_data", {"si_projections.spokes_per_shot": 22}).images[0].pixels, expected
    )


def test_a_cartesian_scan_is_sent_to_the_chain_that_works():
    with pytest.raises(StillheartError, match=r"is Cartesian. Try `default`"):
        reconstruct(plain_scan(), "simba")


@pytest.mark.parametrize(
    "sources",
    [
        {},
        pytest.param({"cardiac": "ecg_stamps"}, marks=pytest.mark.slow),
        pytest.param({"cardiac": "ecg_waveform", "respiratory": "waveform"}, marks=pytest.mark.slow),
    ],
    ids=["self", "stamps", "waveforms"],
)
def test_symphonic_finds_the_three_phases_from_any_source(radial, radial_messages, radial_judge, sources):
    result = reconstruct(
        radial_messages, "symphonic", {f"self_gating.{name}": value for name, value in sources.items()}
    )
    for name, contraction in (("ED", 0), ("MD", radial.subject.plateau), ("ES", 1)):
        scores = radial_judge.scores(result.named(name).pixels[0])
        assert scores.contraction == pytest.approx(contraction, abs=0.06)
        assert scores.shift_mm < 1.2
    travel = np.ptp(np.percentile(radial.inspiration, [10, 97])) * np.array(radial.subject.excursion_mm)
    assert result.findings["fnav"].numbers["amplitudes_lps_mm"][0] == pytest.approx(travel, abs=1.2)


@pytest.mark.slow
def test_manual_windows_and_a_scan_through_midnight():
    messages = list(simulated(Subject(rr_sd_ms=120), ecg=True, start_s=86_380).messages())
    counts = []
    for kind in ("fixed", "adaptive"):
        chosen = {"symphonic.window": kind, "symphonic.window_ms": [700, 900], "self_gating.cardiac": "ecg"}
        result = reconstruct(messages, "symphonic", chosen)
        counts.append(len(result.findings["gridding"].plots[0].points["ends of readouts"][0]))
        assert result.images[0].meta["SeriesDescription"][:2] == ["Manual", kind.title()]
        assert result.findings["self_gating"].numbers["beats_per_minute"] == pytest.approx(67, abs=4)
    assert counts[0] < counts[1]  # short beats end before a fixed window does


@pytest.mark.parametrize("chain", ["symphonic", "whole_heart"])
def test_a_phantom_gets_the_all_data_image_labelled_as_such(chain):
    result = reconstruct(
        simulated(Subject(ejection_fraction=0, excursion_mm=(0, 0, 0)), matrix=(24, 24, 24)).messages(), chain
    )
    assert result.named("AllData").meta["ImageComments"] == ["no heartbeat found"]
    assert result.findings["self_gating"].warnings == ["no heartbeat found", "no breathing found"]


@pytest.mark.slow
@pytest.mark.parametrize("limit", ["<maximum>0</maximum>", "<maximum>590</maximum>"], ids=["no limit", "too low"])
def test_interim_results_are_dropped_when_the_planned_shots_were_unknown(limit):
    simulation = simulated(noise=3000)
    messages, judge = list(simulation.messages()), Judge(Truth(simulation))
    messages[0].xml = messages[0].xml.replace("<maximum>609</maximum>", limit)
    result = reconstruct(messages, "whole_heart", {"deformation.enabled": False, "total_variation.iterations": 3})
    assert result.findings["trajectory"].warnings
    assert max(judge.scores(image.pixels[0]).error for image in result.images) < 0.3


@pytest.mark.slow
def test_a_slow_uneven_heart_is_not_taken_for_breathing():
    subject = Subject(seed=38, rr_ms=1100, rr_sd_ms=120, plateau=0.26, filling_ms=130, excursion_mm=(0, 0, 0))
    messages = simulated(subject, matrix=(24, 24, 24), coils=6, shots=1597).messages()
    found = reconstruct(messages, "simba_fnav").findings["self_gating"]
    assert found.numbers["beats_per_minute"] == pytest.approx(54.5, abs=3)


def test_fnav_follows_simba_and_brings_it_to_end_expiration(radial_messages, radial_judge, simba):
    image = reconstruct(radial_messages, "simba_fnav").named("fNAV")
    assert image.meta["SeriesDescription"] == ["SIMBA", "fNAV"]
    assert radial_judge.scores(image.pixels[0]).error < 1.03 * radial_judge.scores(simba.images[0].pixels[0]).error


@pytest.mark.slow
def test_whole_heart_previews_and_then_beats_simba(radial_judge):
    # Voxels this large need more noise to have a real scan's SNR.
    radial_messages, said = list(simulated(shots=987, coils=6, noise=3000).messages()), []
    simba = reconstruct(radial_messages, "simba")
    chosen = {"preview.interim": True, "image_output.summary": True, "buffer.early_pass_if_short": True}
    result = reconstruct(radial_messages, "whole_heart", chosen, say=said.append)
    assert [image.meta["SeriesDescription"][0] for image in result.images] == ["Interim"] * 4 + [
        "Preview",
        "Final",
        "Summary",
    ]
    preview, final, plain = (
        radial_judge.scores(i.pixels[0]).error
        for i in (result.named("Preview"), result.named("Final"), simba.images[0])
    )
    assert final < 0.8 * plain
    assert preview < 1.25 * plain
    assert len(result.findings["total_variation"].plots[0].lines["_"][0]) == 3  # it started from the early pass
    assert "".join(said).count("fine so far") == 4


@pytest.mark.slow
def test_whole_heart_copes_with_gradient_delays_and_a_patient_who_moves():
    subject = Subject(movement_mm=(6, 0, -4), movement_at_s=24)
    simulation, said = simulated(subject, shots=1597, noise=3000, gradient_delay_samples=(0.9, 0.5, -0.3)), []
    result = reconstruct(simulation.messages(), "whole_heart", say=said.append)
    assert result.findings["gradient_delays"].numbers["delays_samples"] == pytest.approx([0.9, 0.5, -0.3], abs=0.15)
    assert result.findings["still_period"].numbers["share_still"] == pytest.approx(1 - 3 / 99.7, abs=0.02)
    assert result.findings["still_period"].numbers["period_shifts_lps_mm"][1] == pytest.approx([6, 0, -4], abs=1)
    assert "the patient moved by about" in "".join(said)
    judge = Judge(Truth(simulation))
    plain = judge.scores(reconstruct(simulation.messages(), "simba").images[0].pixels[0]).error
    assert max(judge.scores(result.named(word).pixels[0]).error for word in ("Preview", "Final")) < 0.7 * plain


@pytest.mark.slow
@pytest.mark.parametrize("chain", ["symphonic", "simba_fnav"])
def test_a_late_early_pass_spares_the_analysis_at_the_end_and_costs_no_quality(
    chain, radial_messages, radial_judge, monkeypatch
):
    plain, analysed = reconstruct(radial_messages, chain, {"buffer.early_pass_at": None}), []

    def noted(function):
        return lambda samples, *rest, **named: analysed.append(function) or function(samples, *rest, **named)

    monkeypatch.setattr("stillheart.gadgets.fnav.heart_amplitude", noted(heart_amplitude))
    monkeypatch.setattr("stillheart.motion.symphonic.preliminary_cine", noted(preliminary_cine))
    once = [preliminary_cine] * (chain == "symphonic") + [heart_amplitude]
    ahead = reconstruct(radial_messages, chain)
    assert analysed == once
    assert [image.description for image in ahead.images] == [image.description for image in plain.images]
    errors = [radial_judge.scores(result.images[0].pixels[0]).error for result in (ahead, plain)]
    assert errors[0] < 1.1 * errors[1]
    analysed.clear()
    reconstruct(radial_messages, chain, {"buffer.early_pass_at": 0.5})
    assert analysed == 2 * once
