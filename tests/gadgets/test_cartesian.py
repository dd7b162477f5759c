from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from support import blobs, cartesian, difference, header, plain_scan, random_complex, sensitivities, warnings_of

from stillheart import StillheartError, reconstruct
from stillheart.encoding.cartesian import LineProfiles
from stillheart.encoding.coil_maps import normalised
from stillheart.encoding.density import lone_line_gains, lone_line_share
from stillheart.encoding.effects.displacement import Displacement
from stillheart.encoding.fourier import resize
from stillheart.encoding.samples import Samples
from stillheart.encoding.trajectory import CartesianLines
from stillheart.kernels.strips import CoilStrips
from stillheart.motion.breathing.fnav import heart_amplitude
from stillheart.mrd.messages import Readouts, encode_steps
from stillheart.recon import still
from stillheart.recon.cartesian.completion import completed
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.quality import Judge
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject
from stillheart.simulation.truth import Truth

BENT = """
from stillheart.chain import Gadget, Selection

class Bent(Gadget):
    consumes = produces = (Selection,)

    def handle(self, selection, context):
        selection.displacement.deformation = object()
        yield selection
"""


@pytest.fixture(scope="module")
def navigated():
    simulation = Simulation(Subject(seed=2, ectopic=0.15), Protocol.preset("inav", "tiny"))
    return simulation, list(simulation.messages()), Judge(Truth(simulation))


def test_the_solvers_rank_as_in_the_paper(navigated):
    _, messages, judge = navigated
    chains = {"inav_prost": "PROST", "inav_cs": "CS", "inav_sense": "SENSE"}
    scores = [judge.scores(reconstruct(messages, chain).named(word).pixels[0]) for chain, word in chains.items()]
    assert (
        scores[0].error
        < scores[1].error
        < scores[2].error
        < judge.scores(reconstruct(messages).images[0].pixels[0]).error
    )
    assert scores[0].shift_mm < 1


@pytest.mark.parametrize("template", [None, [-35, 70, -45, 70]])
def test_tracking_and_rejection(navigated, template):
    simulation, messages, _ = navigated
    findings = reconstruct(messages, "inav_sense", {"inav_tracking.template_mm": template}).findings["inav_correction"]
    true_mm = np.outer(simulation.inspiration[7::36], simulation.subject.excursion_mm)
    for axis, name, limit in ((0, "left", 0.4), (1, "back", 0.7), (2, "up", 0.3)):
        assert np.std(findings.plots[0].lines[name][1] - true_mm[:, axis]) < limit
    assert 0 < findings.numbers["arrhythmic_beats"] < findings.numbers["beats"] / 2


def test_results_do_not_depend_on_the_signal_scale(navigated):
    unwhitened = [m for m in navigated[1] if not (isinstance(m, Readouts) and m.is_noise)]
    faint = [replace(m, data=m.data * np.float32(1e-9)) if isinstance(m, Readouts) else m for m in unwhitened]
    loud, quiet = (
        reconstruct(scan, "inav_prost", {"prost.iterations": 1}).images[0].pixels for scan in (unwhitened, faint)
    )
    assert difference(quiet * 1e9, loud) < 0.02


def test_missing_navigators_or_calibration_name_the_chain_that_works():
    with pytest.raises(StillheartError, match=r"no image navigators.*`default`"):
        reconstruct(plain_scan(), "inav_prost")
    with pytest.raises(StillheartError, match=r"no calibration region.*`default`"):
        reconstruct([header(), cartesian(blobs())[::2]], "[buffer, trajectory, select_all, sense, image_output]")


def test_rejected_lines_gain_where_plain_averaging_blurs():
    simulation = Simulation(Subject(), Protocol.preset("nav_gated", "tiny", noise=1500))
    messages, judge = list(simulation.messages()), Judge(Truth(simulation))
    methods = ("corrected", "accepted_only", "plain_average")
    results = [reconstruct(messages, "nav_rejected", {"rejected_lines.method": method}) for method in methods]
    corrected, accepted, plain = (judge.scores(result.named("Combined").pixels[0]) for result in results)
    assert corrected.error < accepted.error < plain.error
    gain = results[0].findings["rejected_lines"].numbers["theoretical_snr_gain"]
    assert corrected.snr / accepted.snr == pytest.approx(gain, rel=0.12)


def test_a_flag_can_name_the_accepted_copy_and_the_result_feeds_a_solver():
    accepted, rejected = cartesian(blobs(), 4), cartesian(np.roll(blobs(), 3, 2), 4)
    accepted.heads["flags"] |= np.uint64(1 << 59)
    chain = "[rejected_lines: {accepted_flag: 60}, buffer, trajectory, select_all, sense, image_output]"
    pixels = reconstruct([header(), accepted, rejected], chain).images[0].pixels
    assert difference(pixels, blobs()) < 0.1 < difference(pixels, np.roll(blobs(), 3, 2))


def test_a_coarse_start_is_the_same_image_at_a_lower_resolution(monkeypatch):
    monkeypatch.setattr(still, "LARGE_VOXELS", 0)
    samples, _ = scattered_lines(1)
    start = still.solve(samples, lambda encoding, start, progress: start, coarse_iterations=3).image
    assert difference(np.abs(start), 100 * blobs((24, 32, 32))) < 0.1


def test_an_early_pass_gives_the_solver_its_start_and_costs_no_quality(navigated, monkeypatch):
    _, messages, judge = navigated
    monkeypatch.setattr("stillheart.gadgets.inav_tracking._TEMPLATE_BEATS", 12)
    early, plain = (
        reconstruct(messages, "inav_cs", {"buffer.early_pass_if_short": is_early, "wavelet_cs.closing_iterations": 4})
        for is_early in (True, False)
    )
    assert [len(run.findings["wavelet_cs"].plots[0].lines["_"][0]) for run in (early, plain)] == [4, 20]
    errors = [judge.scores(run.images[0].pixels[0]).error for run in (early, plain)]
    assert errors[0] < 1.05 * errors[1]
    assert warnings_of(early) == ""


def test_the_motion_through_the_navigator_is_sought_once(navigated, monkeypatch):
    simulation, messages, _ = navigated
    monkeypatch.setattr("stillheart.gadgets.inav_tracking._TEMPLATE_BEATS", 12)
    monkeypatch.setattr("stillheart.chain.ahead.ENOUGH_S", 10)
    searches = Mock(wraps=heart_amplitude)
    monkeypatch.setattr("stillheart.gadgets.inav_correction.heart_amplitude", searches)
    result = reconstruct(messages, "inav_sense", {"buffer.early_pass_at": 0.8})
    found_mm = result.findings["inav_correction"].plots[0].lines["back"][1]
    assert searches.call_count == 1
    assert np.std(found_mm - simulation.inspiration[7::36] * simulation.subject.excursion_mm[1]) < 0.7


def test_a_start_follows_end_expiration_if_later_breaths_move_it():
    lines = cartesian(image := blobs((16, 16, 16)), 2)
    steps = CartesianLines(encode_steps(lines.heads)[:, ::-1], 0, 32, (16, 16, 32), (16, 16, 32))
    now = Displacement(np.tile([8.0, 0, 0], (1, len(lines), 1)))
    samples = Samples(lines.data.transpose(0, 2, 1), steps, image.shape, np.full(3, 4.0), displacement=now)
    earlier = still.CartesianSolution(image, encoded=image.astype("c8"), shifts_mm=np.zeros((100, 3)))
    assert difference(earlier.start_for(samples, samples.voxel_mm), np.roll(image, -2, 2)) < 1e-4


def scattered_lines(share):
    lines = cartesian(100 * blobs((24, 32, 32)), 6)
    steps = CartesianLines(encode_steps(lines.heads)[:, ::-1], 0, 64, (24, 32, 64), (24, 32, 64))
    whole = Samples(lines.data.transpose(0, 2, 1), steps, (24, 32, 32), np.full(3, 4.0), noise_sigma=1e-3)
    return whole, whole.subset(np.flatnonzero(np.random.default_rng(0).random(len(lines)) < share))


def test_holes_in_the_calibration_region_are_filled_unless_there_are_too_many():
    whole, holed = map(LineProfiles.of, scattered_lines(0.75))
    true, filled = (completed(lines).profiles for lines in (whole, holed))
    assert not holed.can_calibrate
    assert difference(filled, true) < 0.1
    assert completed(LineProfiles.of(scattered_lines(0.4)[1])) is None


@pytest.mark.parametrize(("coils", "steepness"), [(1, 0), (6, 1), (6, 5)])
def test_lone_lines_gain_weight_as_far_as_a_solver_stays_stable(coils, steepness):
    maps, random = normalised(sensitivities((24, 32, 8), coils, steepness).astype("c8")), np.random.default_rng(0)
    steps = np.argwhere((random.random((24, 32)) < 0.15) | resize(np.ones((8, 8), bool), (24, 32)))
    lines = CartesianLines(steps, 0, 8, (24, 32, 8), (24, 32, 8))
    gains = lone_line_gains(lines, np.ones(len(steps), bool), lone_line_share(maps))
    image, strips = random_complex(24, 32, 8), CoilStrips(maps)
    for _ in range(40):
        image = strips.combined(steps, gains / (24 * 32), image / np.linalg.norm(image), None)
    assert 1.15 < np.linalg.norm(image) < 1.5
    assert gains.min() == pytest.approx(1)


def test_an_fft_is_refused_a_deformation_that_it_would_leave_out(navigated, tmp_path):
    (tmp_path / "bent.py").write_text(BENT)
    steps = "inav_tracking, buffer, trajectory, inav_correction, bent, cartesian_fft, coil_combine, image_output"
    with pytest.raises(StillheartError, match="cannot undo a deformation"):
        reconstruct(navigated[1], f"[{steps}]", gadget_dirs=[tmp_path])
