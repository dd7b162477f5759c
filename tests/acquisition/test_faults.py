"""Faults of the scanner: mended where the data allow it, and otherwise named."""

from dataclasses import replace

import numpy as np
import pytest
from support import blobs, cartesian, difference, header, random_complex, warnings_of

from stillheart import StillheartError, reconstruct
from stillheart.acquisition.faults.clipping import restore_clipped
from stillheart.mrd.messages import Readouts
from stillheart.simulation import faults
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject

GRIDDED = "[include: _free_running, self_gating, consistency, select_all, gridding, coil_combine, image_output]"


def simulated(**protocol):
    protocol = Protocol.preset(size="tiny", **{"matrix": (32, 32, 32), "shots": 610, "coils": 10} | protocol)
    return list(Simulation(Subject(seed=5), protocol).messages())


@pytest.fixture(scope="module")
def scan():
    return simulated()


@pytest.fixture(scope="module")
def clean(scan):
    return reconstruct(scan, GRIDDED)


def codes(result):
    return [concern.code for concern in result.verdict.concerns]


def test_a_faultless_scan_is_good(clean):
    assert (clean.verdict.level, codes(clean)) == ("good", [])
    assert clean.findings["consistency"].numbers["noise_over_measured"] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("fault", "size", "expected"),
    [
        pytest.param(faults.pulse_phase, 0, ["pulse_phase"], marks=pytest.mark.slow),
        (faults.pulse_phase, 1, ["pulse_phase"]),
        (faults.radio_tone, 1, ["interference"]),
        (faults.clipping, 0.7, ["clipping"]),
        (faults.late_echo, 0.5, []),
    ],
)
def test_a_mended_scan_gives_the_clean_image(scan, clean, fault, size, expected):
    result = reconstruct(faults.with_faults(scan, [(fault, size)]), GRIDDED)
    assert codes(result) == expected
    assert difference(result.images[0].pixels, clean.images[0].pixels) < 0.03


def test_the_pulses_phase_is_undone_across_a_lost_readout(scan, clean):
    def spoiled(data, *_):
        n = np.arange(len(data)) + (np.arange(len(data)) > 3000)
        data *= np.exp(1j * np.radians(117 * (n * (n + 1) // 2) % 360))[:, None, None]

    result = reconstruct(faults.with_faults(scan, [(spoiled, 1)]), GRIDDED)
    assert "spoiling by 117 degrees" in warnings_of(result)
    assert difference(result.images[0].pixels, clean.images[0].pixels) < 0.03


@pytest.mark.parametrize(("noise", "word"), [pytest.param(0, "no signal", marks=pytest.mark.slow), (40, "loud noise")])
def test_a_coil_that_fails_late_leaves_no_trace_in_the_compressed_readouts(scan, noise, word):
    def failing(start):
        def fault(data, _, random, sigma):
            data[start:, 3] = noise * sigma * random.normal(size=data[start:, 3].shape)

        return reconstruct(faults.with_faults(scan, [(fault, 1)]), GRIDDED)

    early, late = failing(3000), failing(10_000)
    assert codes(late) == ["coil_lost"]
    assert "coil 4" in warnings_of(late)
    assert word in warnings_of(late)
    assert difference(late.images[0].pixels, early.images[0].pixels) < 1e-3


@pytest.mark.parametrize(
    ("fault", "code"),
    [(faults.weak_gradients, "misfit"), (faults.timing_jitter, "misfit"), (faults.noise_burst, "noise_raised")],
)
def test_a_fault_that_nothing_mends_is_not_called_good_nor_blamed_on_the_patient(scan, fault, code):
    said = []
    result = reconstruct(faults.with_faults(scan, [(fault, 0.9)]), GRIDDED, say=said.append)
    assert any(code in own for own in codes(result))
    assert said[-1].startswith(("VERDICT check", "VERDICT unusable"))
    assert not {"irregular_rhythm", "movement", "breath_drift"} & set(codes(result))


def test_leaking_channels_do_not_pass_for_a_deep_breath(scan):
    assert "misfit" in "".join(codes(reconstruct(faults.with_faults(scan, [(faults.swapped_coils, 0.5)]), GRIDDED)))


def test_the_operator_hears_of_a_fault_while_the_scan_runs(scan):
    chain, said = "[include: {chain: _free_running, buffer.interim_at: [0.7]}, preview, image_output]", []
    shown = {"preview.interim": True, "image_output.summary": True}
    result = reconstruct(faults.with_faults(scan, [(faults.flickering_coil, 1)]), chain, shown, say=said.append)
    assert [image.meta["SeriesDescription"][0] for image in result.images] == ["Interim", "Preview", "Summary"]
    assert any(text.startswith("WARNING preview: at 2") and "does not explain the data" in text for text in said)


def test_a_tone_is_taken_out_of_lines_but_a_point_of_tissue_is_not():
    image = blobs() + (np.arange(32) == 9)[:, None] * (np.arange(32) == 20)
    lines, random = cartesian(image, coils=4), np.random.default_rng(0)
    assert not reconstruct([header(), lines]).verdict.concerns
    tone = np.exp(2j * np.pi * (0.113 * np.arange(64) + random.random((32, 1, 1)) + random.random((4, 1))))
    result = reconstruct([header(), replace(lines, data=(lines.data + 30 * tone).astype("c8"))])
    assert codes(result) == ["interference"]
    assert difference(result.images[0].pixels, image) < 0.1


def test_a_scan_of_zeros_is_refused_by_name(scan):
    zeros = [replace(m, data=0 * m.data) if isinstance(m, Readouts) else m for m in scan]
    with pytest.raises(StillheartError, match="readouts are zero"):
        reconstruct(zeros, "whole_heart")


def test_a_scan_with_one_coil_is_not_taken_for_one_that_stopped():
    result = reconstruct(simulated(coils=1), GRIDDED)
    assert "data_missing" not in codes(result)


@pytest.mark.parametrize("peak", [0, 2000])
def test_rounded_data_are_not_taken_for_clipped_ones(peak):
    echo = peak * np.exp(-np.square(np.arange(64) - 32) / 8)
    batches = (np.round(echo + 1.5 * random_complex(256, 8, 64, seed=seed)).astype("c8") for seed in range(30))
    assert sum(restore_clipped(data, 32) > 0 for data in batches) == 0
